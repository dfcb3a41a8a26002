// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A record from disk is refused, or is safe to walk and to build on. The input
 * is XORed over a run of sound objects, so that zeroes are a sound record.
 */

#include <stdlib.h>

#include "cache/format.h"
#include "store_fixture.h"

static bool is_marker(const struct object *object, UNUSED const void *arg)
{
	return object_is(object, OBJECT_MARKER);
}

static void walk(const struct blob *record)
{
	const char *end = blob_data(record) + record->len;
	const struct object *object = NULL;
	static struct http_head head;
	static struct request request;

	while ((object = record_next(record, object))) {
		for (int i = 0; i < PART_COUNT; i++) {
			struct str part = object_part(object, i);

			assert(part.p >= object->text &&
			       part.len <= (size_t)(end - part.p));
		}
		object_parse_head(object, &head);
		http_current_age(&object->facts.freshness, clock_now());
	}
	request.arrived = clock_now();
	record_match(record, &request);
}

static void build_on(const struct blob *record)
{
	struct blob *built;
	struct draft draft;

	object_to_draft(record_next(record, NULL), &draft);
	built = record_build(FIXTURE_KEY, &draft, record, is_marker, NULL);
	assert(built && record_count(built) <= VARIANTS_MAX);
	walk(built);
	blob_put(built);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct blob *sound = fixture_record(), *record;
	uint8_t *bytes = malloc(size);
	const size_t preamble = 8;
	struct buf mask = {};

	record_encode(&mask, sound);
	for (size_t i = 0; i < size; i++) {
		size_t at = i < preamble ? i :
					   preamble + (i - preamble) %
							      (buf_len(&mask) -
							       preamble);

		bytes[i] = data[i] ^ mask.data[at];
	}
	buf_free(&mask);
	record = record_decode(FIXTURE_KEY, str_make(bytes, size));
	if (record) {
		walk(record);
		build_on(record);
	}
	free(bytes);
	blob_put(record);
	blob_put(sound);
	return 0;
}
