// SPDX-License-Identifier: GPL-2.0
/*
 * A chunked body decodes the same however it is cut into reads, and what we
 * send on decodes to the same bytes. The first byte is the size of a read.
 */

#include "http/body.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct decoded {
	enum http_body_step end;
	size_t used; /* bytes of input */
	struct buf data;
	struct buf sent; /* the body, framed again */
};

static void decode(struct str input, size_t read_size, struct decoded *d)
{
	static const struct http_head head = { .framing = FRAMING_CHUNKED };
	struct http_body body;
	struct buf in = {};
	struct str piece;

	http_body_init(&body, &head);
	for (;;) {
		size_t len = MIN(read_size, input.len - d->used);

		d->end = http_body_next(&body, &in, &piece);
		if (d->end == BODY_DATA) {
			assert(piece.len);
			buf_add(&d->data, piece);
			http_put_chunk_size(&d->sent, piece.len);
			buf_add(&d->sent, piece);
			buf_add(&d->sent, STR("\r\n"));
		} else if (d->end == BODY_MORE && len) {
			buf_add(&in, str_make(input.p + d->used, len));
			d->used += len;
		} else {
			break;
		}
	}
	if (d->end == BODY_END)
		http_put_last_chunk(&d->sent, piece);
	d->used -= buf_len(&in);
	buf_free(&in);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct decoded d[3] = {};
	struct decoded *whole = &d[0], *cut = &d[1], *again = &d[2];

	if (!size)
		return 0;
	decode(str_make(data + 1, size - 1), SIZE_MAX, whole);
	decode(str_make(data + 1, size - 1), data[0] + 1, cut);
	assert(whole->end == cut->end && whole->used == cut->used);
	assert(str_equal(buf_str(&whole->data), buf_str(&cut->data)));

	if (whole->end == BODY_END) {
		decode(buf_str(&cut->sent), SIZE_MAX, again);
		assert(again->end == BODY_END &&
		       again->used == buf_len(&cut->sent));
		assert(str_equal(buf_str(&again->data), buf_str(&cut->data)));
	}
	for (size_t i = 0; i < ARRAY_SIZE(d); i++) {
		buf_free(&d[i].data);
		buf_free(&d[i].sent);
	}
	return 0;
}
