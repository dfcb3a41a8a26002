/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The Tpot-Delta header field: docs/internals/spread-wire.md. */
#ifndef TPOT_DELTA_FIELD_H
#define TPOT_DELTA_FIELD_H

#include "http/head.h"
#include "http/range.h"

#define DELTA_STATUS 226

struct delta_field {
	/* In a request: */
	uint64_t base; /* its name in versions.h; 0 if the child has only some of it */
	struct str signature; /* in base64 */
	/* In a response: */
	uint64_t status; /* of the one that it stands for */
	struct http_range range; /* of the body; the end may be LENGTH_UNKNOWN */
	bool wants_signature; /* so it has no body */
};

/* False if there is none, or it is malformed. */
bool delta_field_parse(struct delta_field *field, const struct http_head *head);
void delta_field_put_request(struct buf *out, const struct delta_field *field);
/* It starts the fields of a 226, with a line that keeps other caches from storing that. */
void delta_field_put_response(struct buf *out, const struct delta_field *field);

/* Adds the head that the 226 @head stands for. */
void delta_put_real_head(struct buf *out, const struct http_head *head,
			 const struct delta_field *field);

#endif
