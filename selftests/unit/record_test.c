// SPDX-License-Identifier: GPL-2.0-or-later
/* A record's bytes are those that docs/internals/disk.md gives, on every CPU. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/clock.h"
#include "cache/object.h"
#include "cache/format.h"

#define TEST(name) static void name(UNUSED void **state)
#define KEY STR("http://example.org/")

static const char golden[] =
	"\3\0\0\0topt"
	"\x08\x07\x06\x05\x04\x03\x02\x01" /* born */
	"\x11\x01\0\0\x12\x01\0\0\x13\x01\0\0" /* three durations */
	"\x09\0\0\0" /* their flags */
	"\x21\0\0\0\0\0\0\x80\x22\0\0\0\0\0\0\0" /* the body's id */
	"\x04\0\0\0\0\0\0\0" /* length */
	"\0\0\0\0\0\0\0\0" /* asked */
	"\x32\0\0\0\0\0\0\x01\x33\0\0\0\0\0\0\x01" /* stored, filled */
	"\x34\0\0\0\0\0\0\x02" /* fetcher */
	"\x94\x01\0\0\x91\x01\0\0" /* status, flags */
	"\x01\0\0\0\x02\0\0\0\x06\0\0\0\x07\0\0\0\x08\0\0\0" /* the parts' ends */
	"\x0c\0\0\0\x0d\0\0\0\x0f\0\0\0\x5f\0\0\0"
	"seheadvcbodyut\0" /* eight parts */
	"\x41\0\0\0\0\0\0\0\x42\0\0\0\0\0\0\0\x43\0\0\0\0\0\0\0" /* the stamp */
	"\x44\0\0\0\0\0\0\0\x45\0\0\0\0\0\0\0\x46\0\0\0\0\0\0\0"
	"\x01\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0"
	"0123456789abcdef"
	"\0\0\0\0\0"; /* padding */

static void assert_is_golden(struct blob *record)
{
	struct buf bytes = {};

	assert_non_null(record);
	record_encode(&bytes, record);
	assert_int_equal(buf_len(&bytes), sizeof(golden) - 1);
	assert_memory_equal(bytes.data, golden, sizeof(golden) - 1);
	buf_free(&bytes);
	blob_put(record);
}

TEST(each_field_is_written_in_its_place)
{
	static const struct stamp stamp = {
		.epoch = 0x41,
		.seq = 0x42,
		.born = 0x43,
		.mark = 0x44,
		.period = 0x45,
		.quiet = 0x46,
		.is_regular = 1,
		.is_static = 1,
		.digest = { { '0', '1', '2', '3', '4', '5', '6', '7', '8', '9',
			      'a', 'b', 'c', 'd', 'e', 'f' } },
	};
	const struct draft draft = {
		.facts.freshness.born = 0x0102030405060708,
		.facts.freshness.lifetime = 0x111,
		.facts.freshness.while_revalidating = 0x112,
		.facts.freshness.if_error = 0x113,
		.facts.freshness.flags = FRESHNESS_STATED | FRESHNESS_IMMUTABLE,
		.facts.id = { 0x8000000000000021, 0x22 },
		.facts.length = 4,
		.facts.stored = 0x0100000000000032,
		.facts.filled = 0x0100000000000033,
		.facts.fetcher = 0x0200000000000034,
		.facts.status = 404,
		.facts.flags = OBJECT_INLINE | OBJECT_LOCAL |
			       OBJECT_STRONG_ETAG | OBJECT_RENEWED,
		.parts[PART_SCOPE] = STR("s"),
		.parts[PART_SELECTOR] = STR("e"),
		.parts[PART_HEAD] = STR("head"),
		.parts[PART_VIA] = STR("v"),
		.parts[PART_CACHE_STATUS] = STR("c"),
		.parts[PART_BODY] = STR("body"),
		.parts[PART_URL] = STR("u"),
		.parts[PART_TAGS] = STR("t\0"),
		.parts[PART_STAMP] = str_make(&stamp, sizeof(stamp)),
	};

	assert_is_golden(record_of(KEY, &draft, 1));
}

TEST(each_field_is_read_back)
{
	assert_is_golden(
		record_decode(KEY, str_make(golden, sizeof(golden) - 1)));
}

TEST(a_record_that_is_cut_short_is_refused)
{
	for (size_t len = 0; len < sizeof(golden) - 1; len++)
		assert_null(record_decode(KEY, str_make(golden, len)));
}

TEST(a_record_of_a_newer_format_is_refused)
{
	char bytes[sizeof(golden) - 1];

	memcpy(bytes, golden, sizeof(bytes));
	bytes[0]++;
	assert_null(record_decode(KEY, str_make(bytes, sizeof(bytes))));
}

TEST(a_slice_is_named_by_its_body_and_its_index)
{
	struct slice_key key;

	assert_true(str_equal(
		slice_key(&key, (struct body_id){ 1, 2 }, 0x403),
		STR("\0\1\0\0\0\0\0\0\0\2\0\0\0\0\0\0\0\3\4\0\0\0\0\0\0")));
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_field_is_written_in_its_place),
		cmocka_unit_test(each_field_is_read_back),
		cmocka_unit_test(a_record_that_is_cut_short_is_refused),
		cmocka_unit_test(a_record_of_a_newer_format_is_refused),
		cmocka_unit_test(a_slice_is_named_by_its_body_and_its_index),
	};

	clock_sync();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
