// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/feed/feed.h"

#include "io/addr.h"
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

bool miss_is_sound(const struct miss *miss)
{
	struct http_url url;

	for (size_t i = 0; i < miss->url.len; i++)
		if (miss->url.p[i] <= ' ' || miss->url.p[i] > '~')
			return false;
	for (size_t i = 0; i < miss->codings.len; i++)
		if (miss->codings.p[i] < ' ' || miss->codings.p[i] > '~')
			return false;
	return miss->codings.len <= REPORT_CODINGS_MAX &&
	       http_url_parse(miss->url, &url) && url.scheme == SCHEME_HTTP;
}

void miss_put(struct buf *out, const struct miss *miss)
{
	wire_put_text(out, miss->url);
	wire_put_text(out, miss->codings);
}

bool miss_take(struct wire *in, struct miss *miss)
{
	miss->url = wire_take_text(in);
	miss->codings = wire_take_text(in);
	return !in->is_bad && miss_is_sound(miss);
}

void item_put_label(struct buf *out, const struct item *item)
{
	DEFINE_BUF(line);
	struct str value;

	wire_put(out, item->fetched, 8);
	miss_put(out, &(struct miss){ item->url, item->codings });
	if (item->stamp.epoch)
		spread_field_put_response(
			&line, &(struct spread_field){ .stamp = item->stamp });
	value = buf_str(&line);
	str_cut(&value, ' ');
	wire_put_text(out, str_cut(&value, '\r'));
}

bool item_parse(struct item *item, struct str bytes)
{
	struct wire in = { bytes, false };
	uint64_t fetched = wire_take(&in, 8);
	struct spread_field field = {};
	struct miss miss;
	struct str stamp;

	if (!miss_take(&in, &miss) || !fetched || fetched > INT64_MAX)
		return false;
	stamp = wire_take_text(&in);
	if (in.is_bad || (stamp.len && (!spread_field_parse(&field, stamp) ||
					!field.stamp.epoch)))
		return false;
	*item = (struct item){ (int64_t)fetched, miss.url, miss.codings,
			       field.stamp, in.rest };
	return true;
}
