// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/forward.h"

#include "http/client.h"
#include "io/addr.h"
#include "request/check.h"

/* Past an h2c upgrade, requests would reach a backend unseen by us. */
bool forward_is_upgrade(const struct request *request)
{
	const struct http_head *head = &request->head;

	return head->minor && http_has(head, FIELD_UPGRADE) &&
	       http_list_has(head, FIELD_CONNECTION, STR("upgrade")) &&
	       (request->may_relay ||
		!http_list_has(head, FIELD_UPGRADE, STR("h2c")));
}

static bool is_like_ours(const struct http_head *head)
{
	return head->minor && head->keep_alive;
}

bool forward_is_closing(const struct request *request)
{
	const struct http_head *head = &request->head;

	return request_is_transparent(request) && !is_like_ours(head) &&
	       (head->method > METHOD_HEAD || head->framing != FRAMING_NONE);
}

bool forward_is_faithful(const struct request *request,
			 const struct edits *edits)
{
	return !edits->skip && !edits->is_head && !edits->extra.len &&
	       (is_like_ours(&request->head) || forward_is_closing(request));
}

static bool read_max_forwards(const struct http_head *head, uint64_t *hops)
{
	return (head->method == METHOD_OPTIONS ||
		head->method == METHOD_TRACE) &&
	       str_to_number(http_only(head, FIELD_MAX_FORWARDS), hops);
}

bool forward_is_last_hop(const struct request *request)
{
	uint64_t hops;

	return read_max_forwards(&request->head, &hops) && !hops;
}

static void put_start(struct buf *out, const struct request *request,
		      const struct edits *edits)
{
	const struct http_head *head = &request->head;
	const struct http_url *where = &request->where;
	struct str target = key_path(request->url), host = where->authority;

	if (head->method == METHOD_OPTIONS &&
	    (!where->path.len || where->path.p[0] == '*'))
		target = STR("*");
	if (request->backend_host.len)
		host = request->backend_host;
	else if (edits->is_for_cache)
		host = http_authority_of(request->url);
	http_put_request(out, edits->is_head ? STR("HEAD") : head->method_name,
			 target, head->minor || !forward_is_closing(request),
			 host);
}

static void put_via(struct buf *out, const struct request *request)
{
	buf_add(out, STR("Via: "));
	http_put_members(out, &request->head, FIELD_VIA);
	buf_add(out, request_version(request));
	buf_add_char(out, ' ');
	buf_add(out, proxy.request_via[request->mode]);
	buf_add(out, STR("\r\n"));
}

static void put_forwarded_for(struct buf *out, const struct request *request)
{
	char text[ADDR_STRLEN];

	buf_add(out, STR("X-Forwarded-For: "));
	http_put_members(out, &request->head, FIELD_X_FORWARDED_FOR);
	buf_add(out, str_from(addr_format_host(&request->client, text)));
	buf_add(out, STR("\r\n"));
}

static void put_hop_fields(struct buf *out, const struct request *request)
{
	const struct http_head *head = &request->head;

	if (head->framing == FRAMING_CHUNKED)
		buf_add(out, STR("Transfer-Encoding: chunked\r\n"));
	else if (http_has(head, FIELD_CONTENT_LENGTH))
		http_put_number(out, STR("Content-Length"),
				head->content_length);

	if (forward_is_closing(request))
		buf_add(out, STR("Connection: close\r\n"));
	if (forward_is_upgrade(request))
		http_put_upgrade(out, head);
	else if (http_list_has(head, FIELD_TE, STR("trailers")))
		buf_add(out, STR("Connection: TE\r\nTE: trailers\r\n"));
}

void forward_put_head(struct buf *out, const struct request *request,
		      const struct edits *edits)
{
	uint64_t skip = edits->skip | FIELD(HOST) | FIELD(CONTENT_LENGTH) |
			FIELD(VIA);
	uint64_t hops;

	put_start(out, request, edits);
	if (request_names_client(request)) {
		skip |= FIELD(X_FORWARDED_FOR);
		put_forwarded_for(out, request);
	}
	/* A plain client must not have the answer for https stored under http. */
	if (request->site &&
	    (request_is_https(request) || site_takes_tls(request->site))) {
		skip |= FIELD(X_FORWARDED_PROTO);
		http_put_field(out, STR("X-Forwarded-Proto"),
			       request_is_https(request) ? STR("https") :
							   STR("http"));
	}
	if (read_max_forwards(&request->head, &hops)) {
		skip |= FIELD(MAX_FORWARDS);
		http_put_number(out, STR("Max-Forwards"), hops - 1);
	}
	if (!request->head.minor)
		skip |= FIELD(EXPECT);

	http_put_fields(out, &request->head, skip);
	buf_add(out, edits->extra);
	if (request_is_checked(request))
		check_put_field(out, request->rule);
	put_hop_fields(out, request);
	put_via(out, request);
	buf_add(out, STR("\r\n"));
}
