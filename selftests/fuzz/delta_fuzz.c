// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Any bytes as a segment, a signature or a Tpot-Delta field; and any edits of a
 * base survive a delta, whichever way it is made.
 */
#include "delta/field.h"
#include "delta/matcher.h"
#include "delta/signature.h"
#include "io/wire.h"
#include "store_fixture.h"

#define BASE_LENGTH (66 * KIB + 3)
#define TEXT_MAX (128 * KIB)

static char old[BASE_LENGTH];

/* Its last third repeats itself. */
static struct base open_base(void)
{
	static const unsigned char seed[randombytes_SEEDBYTES];
	static struct body_id id;
	struct slice_key key;
	struct blob *slice;

	if (!id.serial) {
		id = body_id_new();
		randombytes_buf_deterministic(old, BASE_LENGTH * 2 / 3, seed);
		slice = blob_new(slice_key(&key, id, 0), BASE_LENGTH);
		blob_write(slice, 0, str_make(old, BASE_LENGTH));
		memory_put(slice);
		blob_put(slice);
	}
	return (struct base){ .id = id, .length = BASE_LENGTH };
}

static void check_field(struct str bytes)
{
	struct delta_field field;
	struct http_head head;
	DEFINE_BUF(text);
	DEFINE_BUF(real);

	buf_add(&text, STR("HTTP/1.1 226 IM Used\r\nTpot-Delta: "));
	buf_add(&text, bytes);
	buf_add(&text, STR("\r\n\r\n"));
	if (buf_len(&text) <= HTTP_HEAD_MAX &&
	    !http_parse_response(&head, buf_str(&text), METHOD_GET) &&
	    delta_field_parse(&field, &head) &&
	    (field.status == 200 || field.status == 206))
		delta_put_real_head(&real, &head, &field);
}

static void check_segment(struct str bytes)
{
	struct base base = open_base();
	struct segments delta;

	segments_init(&delta, 0);
	segment_apply(&delta, bytes, &base);
	assert(buf_len(&delta.out) <= SEGMENT_TEXT_MAX);
	buf_free(&delta.out);
	base_close(&base);
}

/* Returns whether all of it came through. Without a @signature it has the base. */
static bool survives(struct str text, size_t step,
		     const struct signature *signature)
{
	struct matcher matcher = { .base = open_base() };
	struct segments sent, got;
	bool is_last = false, is_sound = true;
	size_t left = 0;

	segments_init(&sent, 0);
	segments_init(&got, 0);
	while (!is_last && is_sound) {
		struct str part = { text.p, MIN(left + step, text.len) };

		is_last = part.len == text.len;
		left = part.len;
		segment_begin(&sent);
		if (signature)
			part.len = signature_match(signature, &sent, part,
						   is_last);
		else
			matcher_run(&matcher, &sent, part);
		segment_end(&sent, part, is_last);
		assert(segment_size(buf_str(&sent.out)) == buf_len(&sent.out));
		assert(buf_len(&sent.out) <= part.len + KIB);
		is_sound =
			segment_apply(&got, buf_str(&sent.out), &matcher.base);
		assert(!is_sound || str_equal(buf_str(&got.out), part));
		left -= part.len;
		text = str_skip(text, part.len);
		buf_free(&sent.out);
		buf_free(&got.out);
	}
	matcher_free(&matcher);
	return is_sound && !text.len;
}

static void check_signature(struct str bytes)
{
	struct signature signature;
	DEFINE_BUF(base64);

	wire_put_base64(&base64, bytes);
	if (signature_parse(&signature, buf_str(&base64)))
		survives(str_make(old, 8 * KIB), 3000, &signature);
	signature_free(&signature);
}

/* The input is a script: a few bytes of its own, then a stretch of the base. */
static void check_edits(struct str bytes)
{
	struct wire in = { bytes, false };
	size_t step = 500 + wire_take(&in, 2);
	struct base base = open_base();
	struct signature signature;
	DEFINE_BUF(base64);
	DEFINE_BUF(text);

	while (in.rest.len && !in.is_bad && buf_len(&text) < TEXT_MAX) {
		struct str literal = wire_take_bytes(&in, wire_take(&in, 1));
		size_t from = wire_take(&in, 3) % BASE_LENGTH;
		size_t len = wire_take(&in, 2);

		buf_add(&text, literal);
		buf_add(&text,
			str_make(old + from, MIN(len, BASE_LENGTH - from)));
	}
	assert(survives(buf_str(&text), step, NULL));

	signature_plan(&signature, BASE_LENGTH,
		       (struct http_range){ 0, BASE_LENGTH });
	signature.multiplier = 0x9e3779b97f4a7c15;
	while (!signature_extend(&signature, &base))
		;
	signature_put(&base64, &signature);
	signature_free(&signature);
	assert(signature_parse(&signature, buf_str(&base64)));
	assert(survives(buf_str(&text), step, &signature));
	signature_free(&signature);
	base_close(&base);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct str bytes = str_make(data, size);

	check_field(bytes);
	check_segment(bytes);
	check_signature(bytes);
	if (size % 4 == 0)
		check_edits(bytes);
	return 0;
}
