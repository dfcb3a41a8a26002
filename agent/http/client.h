/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A client's side of HTTP/1: it starts requests, and reads responses. No I/O. */
#ifndef TPOT_HTTP_CLIENT_H
#define TPOT_HTTP_CLIENT_H

#include "http/body.h"

/* Adds the request line and the Host. The other fields are to follow. */
void http_put_request(struct buf *out, struct str method, struct str target,
		      unsigned int minor, struct str host);
/* The same for a whole @url, as a proxy wants it. */
void http_put_proxy_request(struct buf *out, struct str method, struct str url);

enum response_event {
	RESPONSE_MORE, /* add input, and call again */
	RESPONSE_INTERIM, /* the data is the head as it came */
	RESPONSE_HEAD, /* likewise; a 101 counts as final */
	RESPONSE_DATA,
	RESPONSE_END, /* the data is the trailers; the next response may follow */
	RESPONSE_MALFORMED, /* a head that is so is left in the input */
};

/* Reads the responses on one connection. All zeroes is ready for a GET's. */
struct response_reader {
	struct buf in; /* the user adds what comes */
	enum http_method method; /* the user sets these two */
	bool may_upgrade;
	bool is_in_body;
	bool was_sloppy; /* some head was: see sloppy.h */
	unsigned int interims;
	uint32_t scanned;
	struct buf text; /* of the last head */
	struct http_body body;
};

/* *@head lasts until the next head, and *@data until more input is added. */
enum response_event response_next(struct response_reader *reader,
				  struct http_head *head, struct str *data);

/* Is the input the start of a head, as far as it goes? */
bool response_may_be_head(const struct response_reader *reader);

/* Gets ready for another connection. The last head stays valid. */
void response_reader_reset(struct response_reader *reader);
void response_reader_free(struct response_reader *reader);

#endif
