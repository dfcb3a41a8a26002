// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/mirror.h"

#include "http/anonymous.h"
#include "http/url.h"

#define MARK STR("/_")
/* The longest text that follows_link_name() looks for, less its last quote. */
#define LINK_NAME_MAX 7

/* A cookie is the mirror's, not the host's, and a Referer names the mirror. */
static const uint64_t dropped_fields = FIELD(HOST) | FIELD(COOKIE) |
				       FIELD(REFERER) | FIELD(UPGRADE);
/* Metadata is read whole, and in a coding that we can undo. */
static const uint64_t replaced_fields = FIELD(RANGE) | FIELD(IF_RANGE) |
					FIELD(ACCEPT_ENCODING);

/* Empty if the request is a proxy's. */
static struct str own_path(const struct request *request,
			   const struct conn_info *info)
{
	struct str target = request->head.target;
	struct http_url url;

	if (target.p[0] == '/')
		return target;
	/* In HTTP/2 every request has a whole URL. */
	if (info->is_multiplexed && http_url_parse(target, &url) &&
	    url.scheme == SCHEME_HTTPS && !config_opens(proxy.live, url.host))
		return url.path;
	return STR("");
}

static bool take_host(struct str path, struct http_url *url, struct buf *rest)
{
	struct str host;

	if (!str_take(&path, STR("/")))
		return false;
	host = path;
	host = str_cut(&host, '/');
	buf_add(rest, str_skip(path, host.len));
	return config_mirror_host(proxy.live, host, url);
}

/* Takes "ns" out of the query. @name holds what @url borrows. */
static bool take_namespace(struct str path, struct http_url *url,
			   struct buf *rest, struct buf *name)
{
	struct str query = path, given = STR("");
	unsigned int count = 0;
	char joint = '?';

	buf_add(rest, str_cut(&query, '?'));
	while (query.len) {
		struct str parameter = str_cut(&query, '&');

		if (str_take(&parameter, STR("ns="))) {
			given = parameter;
			count++;
			continue;
		}
		buf_add_char(rest, joint);
		buf_add(rest, parameter);
		joint = '&';
	}
	http_put_decoded_path(name, &(struct http_url){ .path = given });
	return count <= 1 && !str_starts(given, STR("/")) &&
	       config_mirror_registry(proxy.live, str_skip(buf_str(name), 1),
				      url);
}

static void put_codings(struct buf *out, const struct http_head *head)
{
	struct str member, kept = STR("identity");

	if (!http_has(head, FIELD_ACCEPT_ENCODING))
		return;
	http_for_each_member(member, head, FIELD_ACCEPT_ENCODING) {
		struct str weight = member;

		if (str_same(str_trim(str_cut(&weight, ';')), STR("gzip")))
			kept = member;
	}
	http_put_field(out, STR("Accept-Encoding"), kept);
}

static void put_head(struct buf *out, const struct request *request,
		     const struct http_url *url)
{
	const struct http_head *head = &request->head;
	bool drops_credentials = request->mirror.is_marked ||
				 config_mirror_is_public(proxy.live, url);
	uint64_t skip = dropped_fields;

	buf_add(out, head->method_name);
	buf_add_char(out, ' ');
	http_put_origin(out, url);
	http_put_path(out, url);
	buf_printf(out, " HTTP/1.%u\r\n", head->minor);
	http_put_field(out, STR("Host"), url->authority);
	if (request->mirror.edit == CONFIG_EDIT_LINKS) {
		skip |= replaced_fields;
		put_codings(out, head);
	}
	for (unsigned int i = 0; i < head->count; i++)
		if (!(BIT(head->fields[i].id) & skip) &&
		    (!drops_credentials || http_field_is_anonymous(head, i)))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
	buf_add(out, STR("\r\n"));
}

static enum failure_kind replace_head(struct request *request,
				      const struct http_url *url)
{
	DEFINE_BUF(text);

	put_head(&text, request, url);
	if (buf_len(&text) > HTTP_HEAD_MAX)
		return FAIL_LARGE_HEAD;
	return request_reparse(request, buf_str(&text));
}

enum failure_kind mirror_translate(struct request *request,
				   const struct conn_info *info)
{
	struct http_url own = { .scheme = info->listener->is_tls ?
						  SCHEME_HTTPS :
						  SCHEME_HTTP };
	struct str path = own_path(request, info);
	enum http_method method = request->head.method;
	bool is_marked, is_served;
	struct http_url url;
	DEFINE_BUF(name);
	DEFINE_BUF(rest);

	is_marked = str_take(&path, MARK);
	if (!is_marked && str_starts(path, STR("/v2/")))
		is_served = take_namespace(path, &url, &rest, &name);
	else
		is_served = take_host(path, &url, &rest);
	if (!is_served)
		return FAIL_NONE;
	if (!http_authority_parse(http_only(&request->head, FIELD_HOST), &own))
		return FAIL_BAD_HOST;
	/* Searches and audits are POSTs. A push takes a PUT. */
	if (method > METHOD_HEAD && method != METHOD_POST)
		return FAIL_MIRROR_METHOD;

	url.path = buf_str(&rest);
	http_put_origin(&request->mirror.origin, &own);
	request->mirror.is_marked = is_marked;
	if (method <= METHOD_HEAD)
		request->mirror.edit = config_mirror_edit(proxy.live, &url);
	return replace_head(request, &url);
}

/* Might a client resolve @path to somewhere above the host's own folder? */
static bool may_climb(struct str path)
{
	path = str_cut(&path, '#');
	path = str_cut(&path, '?');
	for (size_t i = 0; i < path.len; i++)
		if (path.p[i] == '\\' || (unsigned char)path.p[i] <= ' ')
			return true;
	while (path.len) {
		struct str segment = str_cut(&path, '/');
		unsigned int dots = 0;

		while (str_take(&segment, STR(".")) ||
		       str_take(&segment, STR("%2e")))
			dots++;
		if (dots == 2 && !segment.len)
			return true;
	}
	return false;
}

static bool is_same_origin(const struct http_url *a, const struct http_url *b)
{
	return a->scheme == b->scheme && a->port == b->port &&
	       str_same(a->host, b->host);
}

/* The mirror has one scheme for a host, so a redirect to the other must leave it. */
bool mirror_serves(const struct http_url *url)
{
	struct http_url served;

	return proxy.live->mirror.is_on &&
	       config_mirror_host(proxy.live, url->authority, &served) &&
	       is_same_origin(url, &served) && !may_climb(url->path);
}

bool mirror_hides_host(const struct request *request, struct str link)
{
	struct http_url url;

	return http_url_parse(link, &url) && mirror_serves(&url) &&
	       !is_same_origin(&url, &request->where);
}

/* What was relative stays so, since some clients follow only that. */
static void put_url(struct buf *out, const struct request *request,
		    struct str text, bool was_relative)
{
	struct http_url url;

	if (!http_url_parse(text, &url) || !mirror_serves(&url)) {
		buf_add(out, text);
		return;
	}
	if (!was_relative)
		buf_add(out, buf_str(&request->mirror.origin));
	if (request->mirror.is_marked || !is_same_origin(&url, &request->where))
		buf_add(out, MARK);
	buf_add_char(out, '/');
	buf_add(out, url.authority);
	if (str_starts(url.path, STR("?")))
		buf_add_char(out, '/');
	buf_add(out, str_skip(text, url.path.p - text.p));
}

void mirror_put_link(struct buf *out, const struct request *request,
		     struct str link)
{
	struct str fragment = link, reference = str_cut(&fragment, '#');
	enum http_scheme scheme;
	DEFINE_BUF(whole);

	if (http_take_scheme(&(struct str){ link.p, link.len }, &scheme)) {
		put_url(out, request, link, false);
		return;
	}
	if (str_starts(link, STR("//"))) {
		buf_add(&whole, request_is_https(request) ? STR("https:") :
							    STR("http:"));
		buf_add(&whole, link);
		put_url(out, request, buf_str(&whole), false);
		return;
	}
	http_put_origin(&whole, &request->where);
	if (!http_put_resolved_path(&whole, &request->where, reference)) {
		buf_add(out, link);
		return;
	}
	buf_add(&whole, str_skip(link, reference.len));
	put_url(out, request, buf_str(&whole), true);
}

static bool follows_link_name(struct str before)
{
	static const char *const names[] = { "href=\"", "\"url\":\"",
					     "\"url\": \"" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		struct str name = str_from(names[i]);

		if (before.len >= name.len &&
		    str_starts(str_skip(before, before.len - name.len), name))
			return true;
	}
	return false;
}

/* @value follows the quote that ends @before. Other relative links work as they are. */
static bool starts_link(struct str before, struct str value)
{
	enum http_scheme scheme;

	if (str_starts(value, STR("/")))
		return follows_link_name(before);
	return value.len && value.p[0] == 'h' &&
	       http_take_scheme(&value, &scheme);
}

void mirror_put_text(struct buf *out, const struct request *request,
		     struct buf *in, bool is_last)
{
	struct str text = buf_str(in);
	const char *end = text.p + text.len, *undecided = end;
	const char *quote = memchr(text.p, '"', text.len), *next;

	for (; quote; quote = next) {
		struct str before = str_make(text.p, quote + 1 - text.p), value;

		next = memchr(quote + 1, '"', end - (quote + 1));
		value = str_make(quote + 1, (next ?: end) - (quote + 1));
		if (value.len > MIRROR_LINK_MAX)
			continue;
		if (!next) {
			undecided = quote;
		} else if (starts_link(before, value)) {
			buf_add(out, before);
			mirror_put_link(out, request, value);
			text = str_make(next, end - next);
		}
	}
	if (!is_last)
		text.len = MAX((size_t)(undecided - text.p), LINK_NAME_MAX) -
			   LINK_NAME_MAX;
	buf_add(out, text);
	buf_consume(in, text.p + text.len - buf_str(in).p);
}
