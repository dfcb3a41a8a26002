/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Byte ranges (RFC 9110 section 14). */
#ifndef TPOT_HTTP_RANGE_H
#define TPOT_HTTP_RANGE_H

#include "base/buf.h"

#define HTTP_RANGES_MAX 128

/* From @start up to, but not including, @end. */
struct http_range {
	uint64_t start;
	uint64_t end;
};

struct http_ranges {
	unsigned int count;
	struct http_range items[HTTP_RANGES_MAX];
};

enum http_range_result {
	RANGES_SOME,
	RANGES_UNSATISFIABLE,
	/* Malformed, too many, or more bytes than the whole: send the whole. */
	RANGES_IGNORED,
};

/* Resolves the value of a Range field against a body of @length bytes. */
enum http_range_result http_ranges_parse(struct str value, uint64_t length,
					 struct http_ranges *ranges);

/*
 * Adds a Range value that covers the first range of @value in whole blocks of
 * @block bytes, whatever the body's length. False if @value is to be ignored.
 */
bool http_put_widened_range(struct buf *out, struct str value, uint64_t block);

/* Reads "bytes FIRST-LAST/LENGTH". A length that is not given is an error. */
bool http_content_range_parse(struct str value, struct http_range *range,
			      uint64_t *length);

/* Adds a whole Content-Range field. */
void http_put_content_range(struct buf *out, struct http_range range,
			    uint64_t length);

#endif
