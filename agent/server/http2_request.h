/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Writes an HTTP/2 request's fields as an HTTP/1.1 head, so that one parser
 * judges every request. nghttp2 has checked them, but nothing here relies on it.
 */
#ifndef TPOT_SERVER_HTTP2_REQUEST_H
#define TPOT_SERVER_HTTP2_REQUEST_H

#include "request/request.h"

enum pseudo_field {
	PSEUDO_METHOD,
	PSEUDO_SCHEME,
	PSEUDO_AUTHORITY,
	PSEUDO_PATH,
	PSEUDO_COUNT,
};

/* It starts as zeroes. */
struct http2_request {
	struct buf text;
	struct buf held; /* the pseudo-fields' values, and then the cookies */
	struct {
		uint32_t at;
		uint32_t len;
	} pseudo[PSEUDO_COUNT];
	uint32_t cookies_at;
	uint32_t size; /* of all that it was given, as field lines */
	unsigned int lines; /* the field lines in @text */
	enum failure_kind failure;
	bool is_for_proxy; /* set it first, if targets are to be whole URLs */
	bool has_length;
	bool is_connect;
};

/* Is it one of those that HTTP/2 forbids (RFC 9113 section 8.2.2)? */
bool http2_is_connection_field(struct str name);

/*
 * May a field that nghttp2 has found fault with be added all the same? Browsers
 * send control bytes in cookies: see http/sloppy.h.
 */
bool http2_request_tolerates(struct str name, struct str value);

void http2_request_add(struct http2_request *request, struct str name,
		       struct str value);

/* After the last field. */
void http2_request_end(struct http2_request *request);

/*
 * As request_parse(). If a body may follow and no length was given, the result
 * is chunked. @request then holds no memory.
 */
enum failure_kind http2_request_parse(struct http2_request *request,
				      bool may_have_body, struct request **out,
				      const struct conn_info *info);

void http2_request_free(struct http2_request *request);

#endif
