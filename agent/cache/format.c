// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/format.h"

#include "base/clock.h"
#include "base/le.h"
#include "cache/migrate.h"
#include "cache/object.h"
#include "http/reuse.h"

#define MAGIC 0x74706f74
#define VERSION 3
#define OLD_VERSION 2 /* of release 0.1.0 */
#define PREAMBLE_SIZE 8
#define FIELDS_SIZE(version) ((version) == VERSION ? 124U : 108U)
#define STAMP_SIZE(version) ((version) == VERSION ? 80U : 72U)

static_assert(PART_COUNT == 9 && PART_STAMP == 8, "the format has these parts");

/* The bytes of an object whose parts have @len in all. */
static size_t padded_size(unsigned int version, size_t len)
{
	return FIELDS_SIZE(version) + 4 + roundup(len, 8);
}

static void put_facts(uint8_t **at, const struct object_facts *facts)
{
	le_put(at, 8, facts->freshness.born);
	le_put(at, 4, facts->freshness.lifetime);
	le_put(at, 4, facts->freshness.while_revalidating);
	le_put(at, 4, facts->freshness.if_error);
	le_put(at, 4, facts->freshness.flags);
	le_put(at, 8, facts->id.process);
	le_put(at, 8, facts->id.serial);
	le_put(at, 8, facts->length);
	le_put(at, 8, facts->asked);
	le_put(at, 8, facts->stored);
	le_put(at, 8, facts->filled);
	le_put(at, 8, facts->fetcher);
	le_put(at, 4, facts->status);
	le_put(at, 4, facts->flags);
}

static void get_facts(const uint8_t **at, unsigned int version,
		      struct object_facts *facts)
{
	facts->freshness.born = (int64_t)le_get(at, 8);
	facts->freshness.lifetime = le_get(at, 4);
	facts->freshness.while_revalidating = le_get(at, 4);
	facts->freshness.if_error = le_get(at, 4);
	facts->freshness.flags = le_get(at, 4);
	facts->id.process = le_get(at, 8);
	facts->id.serial = le_get(at, 8);
	facts->length = le_get(at, 8);
	facts->asked = (int64_t)le_get(at, 8);
	facts->stored = (int64_t)le_get(at, 8);
	facts->filled = version == VERSION ? (int64_t)le_get(at, 8) :
					     facts->stored;
	facts->fetcher = version == VERSION ? le_get(at, 8) : SENDER_PERSONAL;
	facts->status = le_get(at, 4);
	facts->flags = le_get(at, 4);
}

static void put_stamp(uint8_t *at, const struct stamp *stamp)
{
	le_put(&at, 8, stamp->epoch);
	le_put(&at, 8, stamp->seq);
	le_put(&at, 8, stamp->born);
	le_put(&at, 8, stamp->mark);
	le_put(&at, 8, stamp->period);
	le_put(&at, 8, stamp->quiet);
	le_put(&at, 4, stamp->is_regular);
	le_put(&at, 4, stamp->is_ambiguous);
	le_put(&at, 4, stamp->is_static);
	le_put(&at, 4, stamp->is_dynamic);
	memcpy(at, stamp->digest.bytes, sizeof(stamp->digest.bytes));
}

static void get_stamp(const uint8_t *at, unsigned int version,
		      struct stamp *stamp)
{
	stamp->epoch = le_get(&at, 8);
	stamp->seq = le_get(&at, 8);
	stamp->born = le_get(&at, 8);
	stamp->mark = le_get(&at, 8);
	stamp->period = le_get(&at, 8);
	stamp->quiet = le_get(&at, 8);
	stamp->is_regular = le_get(&at, 4);
	stamp->is_ambiguous = le_get(&at, 4);
	stamp->is_static = version == VERSION ? le_get(&at, 4) : 0;
	stamp->is_dynamic = version == VERSION ? le_get(&at, 4) : 0;
	memcpy(stamp->digest.bytes, at, sizeof(stamp->digest.bytes));
}

static void put_object(struct buf *out, const struct object *object)
{
	size_t text_len = object->ends[PART_STAMP - 1];
	size_t len = text_len +
		     (object_is_stamped(object) ? STAMP_SIZE(VERSION) : 0);
	uint8_t *at = buf_extend(out, padded_size(VERSION, len));
	struct stamp stamp = object_stamp(object);

	put_facts(&at, &object->facts);
	for (int part = 0; part < PART_STAMP; part++)
		le_put(&at, 4, object->ends[part]);
	le_put(&at, 4, len);
	memcpy(at, object->text, text_len);
	if (object_is_stamped(object))
		put_stamp(at + text_len, &stamp);
}

/* Takes one object off @rest. Its parts are borrowed from there, and @stamp. */
static bool take_object(struct str *rest, unsigned int version,
			struct draft *draft, struct stamp *stamp)
{
	struct str *stamp_part = &draft->parts[PART_STAMP];
	const uint8_t *at = (const uint8_t *)rest->p;
	size_t start = 0;

	if (rest->len < padded_size(version, 0))
		return false;
	get_facts(&at, version, &draft->facts);
	for (int part = 0; part < PART_COUNT; part++) {
		size_t end = le_get(&at, 4);

		if (end < start || end > rest->len ||
		    padded_size(version, end) > rest->len)
			return false;
		draft->parts[part] = str_make(
			rest->p + FIELDS_SIZE(version) + start, end - start);
		start = end;
	}
	*rest = str_skip(*rest, padded_size(version, start));
	if (stamp_part->len != STAMP_SIZE(version))
		return !stamp_part->len;
	get_stamp((const uint8_t *)stamp_part->p, version, stamp);
	*stamp_part = str_make(stamp, sizeof(*stamp));
	return true;
}

void record_encode(struct buf *out, const struct blob *record)
{
	uint8_t *at = buf_extend(out, PREAMBLE_SIZE);
	const struct object *object = NULL;

	le_put(&at, 4, VERSION);
	le_put(&at, 4, MAGIC);
	while ((object = record_next(record, object)))
		put_object(out, object);
}

static bool is_sound(const struct draft *draft)
{
	const struct object_facts *facts = &draft->facts;

	if (facts->freshness.born < -(int64_t)HTTP_SECONDS_MAX * NS_PER_S)
		return false;
	if (facts->flags & OBJECT_MARKER)
		return true;
	if (draft->parts[PART_HEAD].len < 2)
		return false;
	if (facts->flags & OBJECT_INLINE)
		return facts->length == draft->parts[PART_BODY].len;
	return facts->flags & OBJECT_PENDING || facts->length < INT64_MAX;
}

/* The clock of an earlier run may have been ahead of this one's. */
static void distrust_times(struct object_facts *facts, int64_t now)
{
	facts->asked = 0;
	if (facts->stored > now) {
		facts->freshness.lifetime = 0;
		facts->freshness.while_revalidating = 0;
		facts->freshness.if_error = 0;
	}
}

struct blob *record_decode(struct str key, struct str bytes)
{
	const uint8_t *at = (const uint8_t *)bytes.p;
	struct buf heads[VARIANTS_MAX] = {};
	struct draft drafts[VARIANTS_MAX];
	struct stamp stamps[VARIANTS_MAX];
	unsigned int version, count = 0;
	struct blob *record = NULL;

	if (bytes.len <= PREAMBLE_SIZE || bytes.len > RECORD_MAX)
		return NULL;
	version = le_get(&at, 4);
	if (le_get(&at, 4) != MAGIC || version < OLD_VERSION ||
	    version > VERSION)
		return NULL;
	for (bytes = str_skip(bytes, PREAMBLE_SIZE); bytes.len; count++) {
		struct draft *draft = &drafts[count];

		if (count == VARIANTS_MAX ||
		    !take_object(&bytes, version, draft, &stamps[count]))
			goto out;
		if (version == OLD_VERSION)
			migrate_draft(key, draft, &heads[count]);
		if (!is_sound(draft))
			goto out;
		distrust_times(&draft->facts, clock_now());
	}
	record = record_of(key, drafts, count);
out:
	for (size_t i = 0; i < ARRAY_SIZE(heads); i++)
		buf_free(&heads[i]);
	return record;
}
