// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a ClientHello. How they are cut up must make no difference. */

#include "base/buf.h"
#include "tls/hello.h"

#define RECORD_HEADER 5

static void assert_same(const struct hello *a, const struct hello *b)
{
	assert(!strcmp(a->name, b->name) && a->protocols == b->protocols &&
	       a->fingerprint == b->fingerprint);
}

/* Makes two records of the first, which is whole. */
static void split_first_record(struct buf *out, struct str data, size_t len)
{
	size_t first = len / 2, second = len - first;

	buf_add(out, str_make((uint8_t[]){ 22, 3, 1, first >> 8, first },
			      RECORD_HEADER));
	buf_add(out, str_make(data.p + RECORD_HEADER, first));
	buf_add(out, str_make((uint8_t[]){ 22, 3, 1, second >> 8, second },
			      RECORD_HEADER));
	buf_add(out, str_skip(data, RECORD_HEADER + first));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct str text = str_make(data, size);
	struct hello hello, again;
	enum hello_result result = hello_read(&hello, text), part;
	DEFINE_BUF(split);
	size_t len;

	for (size_t cut = 0; cut < size; cut += 1 + cut / 8) {
		part = hello_read(&again, str_make(data, cut));
		assert(part == HELLO_MORE || part == result);
		if (part == HELLO_WHOLE)
			assert_same(&hello, &again);
	}
	if (result != HELLO_WHOLE)
		return 0;
	assert(strlen(hello.name) ==
	       strspn(hello.name, "abcdefghijklmnopqrstuvwxyz0123456789-_."));
	len = data[3] << 8 | data[4];
	if (len < 2 || size > 8 * KIB)
		return 0;
	split_first_record(&split, text, len);
	assert(hello_read(&again, buf_str(&split)) == HELLO_WHOLE);
	assert_same(&hello, &again);
	return 0;
}
