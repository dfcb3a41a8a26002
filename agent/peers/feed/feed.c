// SPDX-License-Identifier: GPL-2.0
#include "io/addr.h"
#include "peers/feed/feed.h"
#include "request/route.h"

union addr feed_source(const struct config_broadcast *config)
{
	const union addr *given = config->cast.source.sa.sa_family ?
					  &config->cast.source :
					  &config->master;

	if (given->sa.sa_family != config->cast.group.sa.sa_family ||
	    addr_is_any(given))
		return (union addr){};
	return *given;
}

struct request *feed_request(const struct origin_server *server,
			     struct miss miss)
{
	DEFINE_BUF(fields);

	if (miss.codings.len)
		http_put_field(&fields, STR("Accept-Encoding"), miss.codings);
	return request_make(server, STR("GET"), key_origin(miss.url),
			    key_path(miss.url), buf_str(&fields));
}
