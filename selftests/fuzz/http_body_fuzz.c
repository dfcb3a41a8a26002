// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A chunked body decodes the same however it is cut into reads, and what we
 * send on decodes to the same bytes. The first byte is the size of a read.
 * Read leniently, it is marked as sloppy unless it decodes as it does strictly.
 */

#include "http/body.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct decoded {
	enum http_body_step end;
	bool may_be_sloppy;
	bool is_sloppy;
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
	body.may_be_sloppy = d->may_be_sloppy;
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
	d->is_sloppy = body.is_sloppy;
	d->used -= buf_len(&in);
	buf_free(&in);
}

static void check_same(const struct decoded *a, const struct decoded *b)
{
	assert(a->end == b->end && a->used == b->used);
	assert(str_equal(buf_str(&a->data), buf_str(&b->data)));
}

static void forget(struct decoded *d)
{
	buf_free(&d->data);
	buf_free(&d->sent);
}

static void check(struct str input, size_t read_size, struct decoded *whole)
{
	struct decoded cut = { .may_be_sloppy = whole->may_be_sloppy };
	struct decoded again = {};

	decode(input, SIZE_MAX, whole);
	decode(input, read_size, &cut);
	check_same(whole, &cut);
	assert(whole->is_sloppy == cut.is_sloppy);

	if (whole->end == BODY_END) {
		decode(buf_str(&cut.sent), SIZE_MAX, &again);
		assert(again.end == BODY_END &&
		       again.used == buf_len(&cut.sent));
		assert(str_equal(buf_str(&again.data), buf_str(&cut.data)));
	}
	forget(&cut);
	forget(&again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct decoded strict = {}, lenient = { .may_be_sloppy = true };

	if (!size)
		return 0;
	check(str_make(data + 1, size - 1), data[0] + 1, &strict);
	check(str_make(data + 1, size - 1), data[0] + 1, &lenient);
	assert(!strict.is_sloppy);
	if (lenient.is_sloppy)
		assert(strict.end != BODY_END);
	else
		check_same(&strict, &lenient);
	forget(&strict);
	forget(&lenient);
	return 0;
}
