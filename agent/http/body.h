/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Takes the framing off a message body, and puts chunked framing on. llhttp's
 * own decoder is not used: before version 9 it takes any two bytes for the
 * CRLF after a chunk, which is how requests get smuggled.
 */
#ifndef TPOT_HTTP_BODY_H
#define TPOT_HTTP_BODY_H

#include "http/head.h"

#define HTTP_CHUNK_LINE_MAX (4 * KIB)
#define HTTP_TRAILERS_MAX (16 * KIB)

enum http_body_state {
	BODY_IN_DATA,
	BODY_AT_CHUNK_SIZE,
	BODY_AT_CHUNK_END,
	BODY_AT_TRAILERS,
	BODY_COMPLETE,
};

struct http_body {
	enum http_framing framing;
	enum http_body_state state;
	uint64_t left; /* of the body or the chunk */
	bool may_be_sloppy; /* set it to read chunks as lenient clients do */
	bool is_sloppy; /* it had to */
};

enum http_body_step {
	BODY_DATA, /* @out is a piece of the body */
	BODY_MORE, /* call again with more input behind what is left */
	BODY_END, /* @out is the trailer section's lines, if there are any */
	BODY_MALFORMED,
};

void http_body_init(struct http_body *body, const struct http_head *head);

/* Consumes from @in. @out is valid until something is added to @in. */
enum http_body_step http_body_next(struct http_body *body, struct buf *in,
				   struct str *out);

/* The connection has ended in good order. Returns whether the body has too. */
bool http_body_take_end(struct http_body *body);

void http_put_chunk_size(struct buf *out, size_t len);

/* Copies field lines, but for those that could frame or route. */
void http_put_trailers(struct buf *out, struct str trailers);

/* Ends a chunked body, with the trailers that pass that test. */
void http_put_last_chunk(struct buf *out, struct str trailers);

#endif
