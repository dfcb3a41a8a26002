// SPDX-License-Identifier: GPL-2.0
#include "io/addr.h"
#include "peers/feed/feed.h"
#include "request/route.h"

union addr feed_source(const struct config_broadcast *config)
{
	const union addr *given = config->cast.source.sa.sa_family ?
					  &config->cast.source :
					  &config->master;
	union addr source = {};

	if (given->sa.sa_family == config->cast.group.sa.sa_family)
		addr_set(&source, &given->sa);
	return source.sa.sa_family && !addr_is_any(&source) ? source :
							      (union addr){};
}

struct request *feed_request(const struct origin_server *server,
			     struct miss miss)
{
	struct request *request;
	DEFINE_BUF(fields);

	if (miss.codings.len)
		http_put_field(&fields, STR("Accept-Encoding"), miss.codings);
	request = request_make(server, STR("GET"), key_origin(miss.url),
			       key_path(miss.url), buf_str(&fields));
	return request;
}
