// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2_request.h"

#include "http/fields.h"

bool http2_is_connection_field(struct str name)
{
	return str_same(name, STR("connection")) ||
	       str_same(name, STR("keep-alive")) ||
	       str_same(name, STR("proxy-connection")) ||
	       str_same(name, STR("transfer-encoding")) ||
	       str_same(name, STR("upgrade"));
}

bool http2_request_tolerates(struct str name, struct str value)
{
	if (!name.len || http_token_length(name) < name.len ||
	    http2_is_connection_field(name) ||
	    http_has_word(STR("content-length host te"), name))
		return false;
	for (size_t i = 0; i < value.len; i++)
		if (!value.p[i] || value.p[i] == '\r' || value.p[i] == '\n')
			return false;
	return true;
}

static void fail(struct http2_request *request, enum failure_kind failure)
{
	if (!request->failure)
		request->failure = failure;
}

static struct str pseudo(const struct http2_request *request,
			 enum pseudo_field field)
{
	return str_make(buf_str(&request->held).p + request->pseudo[field].at,
			request->pseudo[field].len);
}

static enum pseudo_field pseudo_field_of(struct str name)
{
	if (str_equal(name, STR(":method")))
		return PSEUDO_METHOD;
	if (str_equal(name, STR(":scheme")))
		return PSEUDO_SCHEME;
	if (str_equal(name, STR(":authority")))
		return PSEUDO_AUTHORITY;
	return str_equal(name, STR(":path")) ? PSEUDO_PATH : PSEUDO_COUNT;
}

static void add_pseudo(struct http2_request *request, struct str name,
		       struct str value)
{
	enum pseudo_field field = pseudo_field_of(name);

	if (field == PSEUDO_COUNT || request->pseudo[field].len ||
	    buf_len(&request->text)) {
		fail(request, FAIL_MALFORMED);
		return;
	}
	request->pseudo[field].at = buf_len(&request->held);
	request->pseudo[field].len = value.len;
	buf_add(&request->held, value);
}

static void put_target(struct http2_request *request)
{
	struct str authority = pseudo(request, PSEUDO_AUTHORITY);
	struct str scheme = pseudo(request, PSEUDO_SCHEME);
	struct str path = pseudo(request, PSEUDO_PATH);
	bool is_https = str_equal(scheme, STR("https"));
	bool is_asterisk = str_equal(path, STR("*"));
	struct buf *text = &request->text;

	if (request->is_connect) {
		buf_add(text, authority);
		return;
	}
	if ((!is_https && !(str_equal(scheme, STR("http")) && authority.len)) ||
	    (!is_asterisk && !str_starts(path, STR("/"))))
		fail(request, FAIL_BAD_TARGET);
	if (!authority.len || (is_https && !request->is_for_proxy)) {
		buf_add(text, path);
		return;
	}
	buf_add(text, scheme);
	buf_add(text, STR("://"));
	buf_add(text, authority);
	if (!is_asterisk)
		buf_add(text, path);
}

static void put_line(struct http2_request *request, struct str name,
		     struct str value)
{
	http_put_field(&request->text, name, value);
	request->lines++;
}

static void put_start(struct http2_request *request)
{
	struct str authority = pseudo(request, PSEUDO_AUTHORITY);
	struct str method = pseudo(request, PSEUDO_METHOD);

	request->is_connect = str_equal(method, STR("CONNECT"));
	request->cookies_at = buf_len(&request->held);
	buf_add(&request->text, method);
	buf_add_char(&request->text, ' ');
	put_target(request);
	buf_add(&request->text, STR(" HTTP/1.1\r\n"));
	if (authority.len)
		put_line(request, STR("Host"), authority);
}

/* RFC 9113 section 8.2.3 */
static void add_cookie(struct http2_request *request, struct str crumb)
{
	if (crumb.len && buf_len(&request->held) > request->cookies_at)
		buf_add(&request->held, STR("; "));
	buf_add(&request->held, crumb);
}

static void add_regular(struct http2_request *request, struct str name,
			struct str value)
{
	if (!buf_len(&request->text))
		put_start(request);
	if (memchr(name.p, ':', name.len)) {
		fail(request, FAIL_MALFORMED);
	} else if (str_equal(name, STR("cookie"))) {
		add_cookie(request, value);
	} else if (str_equal(name, STR("host")) &&
		   request->pseudo[PSEUDO_AUTHORITY].len) {
		if (!str_same(value, pseudo(request, PSEUDO_AUTHORITY)))
			fail(request, FAIL_BAD_HOST);
	} else {
		request->has_length |= str_equal(name, STR("content-length"));
		put_line(request, name, value);
	}
}

void http2_request_add(struct http2_request *request, struct str name,
		       struct str value)
{
	request->size += name.len + value.len + strlen(": \r\n");
	if (value.len > HTTP_TARGET_MAX && str_equal(name, STR(":path")))
		fail(request, FAIL_LONG_TARGET);
	else if (request->size > HTTP_HEAD_MAX)
		fail(request, FAIL_LARGE_HEAD);
	else if (str_starts(name, STR(":")))
		add_pseudo(request, name, value);
	else
		add_regular(request, name, value);
}

void http2_request_end(struct http2_request *request)
{
	struct str cookies;

	if (!buf_len(&request->text))
		put_start(request);
	cookies = str_skip(buf_str(&request->held), request->cookies_at);
	if (cookies.len)
		put_line(request, STR("cookie"), cookies);
	buf_free(&request->held);
}

/* A line break in any part would have made more lines, or an earlier end. */
static bool was_read_as_written(const struct http2_request *request,
				const struct http_head *head, bool is_chunked)
{
	const uint64_t forbidden = FIELD(CONNECTION) | FIELD(KEEP_ALIVE) |
				   FIELD(PROXY_CONNECTION) | FIELD(UPGRADE);
	uint32_t scanned = 0;

	return head->count == request->lines && !(head->present & forbidden) &&
	       http_has(head, FIELD_TRANSFER_ENCODING) == is_chunked &&
	       http_head_length(head->text, &scanned) == head->text.len;
}

enum failure_kind http2_request_parse(struct http2_request *request,
				      bool may_have_body, struct request **out,
				      const struct conn_info *info)
{
	bool is_chunked = may_have_body && !request->has_length &&
			  !request->is_connect;

	if (is_chunked)
		put_line(request, STR("Transfer-Encoding"), STR("chunked"));
	buf_add(&request->text, STR("\r\n"));
	if (buf_len(&request->text) > HTTP_HEAD_MAX)
		fail(request, FAIL_LARGE_HEAD);
	fail(request, request_parse(out, buf_str(&request->text), info));
	if (!request->failure &&
	    !was_read_as_written(request, &(*out)->head, is_chunked))
		fail(request, FAIL_MALFORMED);
	buf_free(&request->text);
	return request->failure;
}

void http2_request_free(struct http2_request *request)
{
	buf_free(&request->text);
	buf_free(&request->held);
}
