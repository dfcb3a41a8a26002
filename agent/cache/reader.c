// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "cache/cache.h"
#include "cache/merge.h"
#include "cache/object.h"
#include "cache/reader.h"
#include "cache/refill.h"
#include "cache/upstream_request.h"
#include "http/directives.h"
#include "io/socket.h"
#include "spread/stamp.h"
#include "store/disk/disk.h"
#include "store/store.h"
#include "upstream/prefix.h"

/* Bounds the work of planning for an object of absurd length. */
#define PLAN_SLICES 65536
/* Where a byte may be stored: its slice, and then three fragments. */
#define PLACES 4

void reader_open(struct reader *reader, struct request *request,
		 struct blob *record, const struct object *object)
{
	reader->request = request;
	reader->record = record;
	reader->object = object;
	if (object_is(object, OBJECT_INLINE))
		fill_detach(&reader->fill);
}

void reader_hold(struct reader *reader)
{
	reader->has_waited = true;
	if (reader->record && !reader->holds_record) {
		blob_get(reader->record);
		reader->holds_record = true;
	}
}

static void release_slice(struct reader *reader)
{
	blob_put(reader->blob);
	disk_value_release(reader->value);
	reader->blob = NULL;
	reader->value = NULL;
	reader->end = 0;
}

/* Could any part of it be fetched by itself? */
static bool has_ranges(const struct reader *reader)
{
	const struct object *object = reader->object;

	return object_is(object, OBJECT_RESUMABLE) ||
	       (object_is(object, OBJECT_STRONG_ETAG) &&
		object->facts.status == 200 &&
		object->facts.length != LENGTH_UNKNOWN);
}

static bool may_refill(const struct reader *reader)
{
	const struct request *request = reader->request;

	/* An address that is no longer confirmed adds nothing to a shared copy. */
	if (request->was_confirmed &&
	    !object_part(reader->object, PART_SCOPE).len)
		return false;
	return !reader->is_audit && !cc_has(&request->cc, CC_ONLY_IF_CACHED);
}

void reader_rest(struct reader *reader)
{
	if (reader->blob && reader->end - reader->start > MEMORY_SHARE &&
	    has_ranges(reader) && may_refill(reader) && memory_is_short())
		release_slice(reader);
}

static struct blob **pins_of(const struct reader *reader, size_t *count)
{
	*count = buf_len(&reader->pins) / sizeof(void *);
	return (struct blob **)reader->pins.data;
}

void reader_close(struct reader *reader)
{
	size_t count;
	struct blob **pins = pins_of(reader, &count);

	fill_detach(&reader->fill);
	if (!reader->object)
		return;
	release_slice(reader);
	store_wait_end(reader->read);
	while (count)
		blob_put(pins[--count]);
	buf_free(&reader->pins);
	prefix_free(reader->prefix);
	if (reader->holds_record)
		blob_put(reader->record);
	*reader = (struct reader){ .fill.task = reader->fill.task };
}

static struct blob *find_in_memory(const struct reader *reader, uint64_t at)
{
	size_t count;
	struct blob **pins = pins_of(reader, &count);

	if (at / SLICE_SIZE < count && pins[at / SLICE_SIZE])
		return pins[at / SLICE_SIZE];
	return slice_find(reader->object->facts.id, at);
}

static bool is_stored(const struct reader *reader, uint64_t at)
{
	struct slice_key key;

	return store_has(slice_key(&key, reader->object->facts.id,
				   at / SLICE_SIZE)) ||
	       store_has(fragment_key(&key, reader->object->facts.id, at));
}

static uint64_t slice_start(uint64_t at)
{
	return at - at % SLICE_SIZE;
}

/* The start of the first slice of @range that is stored, or is not. */
static uint64_t scan(const struct reader *reader, struct http_range range,
		     bool for_stored)
{
	uint64_t at = slice_start(range.start);
	uint64_t end = MIN(range.end, at + PLAN_SLICES * SLICE_SIZE);

	while (at < end &&
	       is_stored(reader, MAX(at, range.start)) != for_stored)
		at += SLICE_SIZE;
	return at;
}

bool reader_has_all(const struct reader *reader)
{
	struct http_range all = { 0, reader->object->facts.length };

	return object_is(reader->object, OBJECT_INLINE) ||
	       scan(reader, all, false) >= all.end;
}

static enum read_result drop_object(struct reader *reader)
{
	cache_drop(reader->request->key, reader->object->facts.id,
		   object_is(reader->object, OBJECT_PENDING));
	return READ_GONE;
}

static bool join(struct reader *reader, uint64_t at)
{
	fill_detach(&reader->fill);
	return lock_join_fill(reader->request->hash, reader->object->facts.id,
			      at, &reader->fill, NULL);
}

/* Asks for the slices from @rest's first that nobody has or is fetching. */
static void refill(struct reader *reader, struct http_range rest,
		   bool is_direct)
{
	uint64_t at = rest.start;
	struct http_range run = { .start = slice_start(at) };
	uint64_t taken = lock_next_frontier(
		reader->request->hash, reader->object->facts.id, run.start);

	rest.start = run.start + SLICE_SIZE;
	rest.end = MIN(rest.end, taken);
	run.end = MIN(scan(reader, rest, true), reader->object->facts.length);
	/* Otherwise the whole slice is asked for, so that it can be stored. */
	if (upstream_request_keeps_range(reader->request) || reader->is_capped)
		run.start = at;
	reader->has_joined = !refill_start(reader, run, at, is_direct);
	if (!reader->has_joined)
		reader->refilled_at = at + 1;
}

/* Returns whether all of them were in memory. */
static bool pin_all(struct reader *reader)
{
	uint64_t length = reader->object->facts.length;
	bool has_all = true;

	for (uint64_t at = 0; at < length; at += SLICE_SIZE) {
		void *slice = find_in_memory(reader, at);

		if (slice)
			blob_get(slice);
		has_all &= !!slice;
		buf_add(&reader->pins, str_make(&slice, sizeof(slice)));
	}
	return has_all;
}

static enum read_result plan_range(struct reader *reader,
				   struct http_range range)
{
	for (;;) {
		range.start = MAX(range.start, scan(reader, range, false));
		if (range.start >= range.end)
			return READ_READY;
		reader->has_joined = join(reader, range.start);
		if (reader->has_joined)
			return READ_READY;
		/* A fill that has just ended has stored it first. */
		if (!is_stored(reader, range.start))
			break;
	}
	if (!object_is(reader->object, OBJECT_RESUMABLE))
		return drop_object(reader);
	if (!may_refill(reader))
		return READ_FAILED;
	refill(reader, range, false);
	return READ_READY;
}

/* Finds a fill for the first slice that is missing, if any is. */
static enum read_result plan(struct reader *reader,
			     const struct http_ranges *ranges)
{
	const struct object *object = reader->object;
	enum read_result result = READ_READY;

	if (reader->fill.fill)
		return READ_READY;
	if (object_is(object, OBJECT_PENDING)) {
		struct http_range all = { 0, LENGTH_UNKNOWN };

		reader->has_joined = join(reader, 0) ||
				     join(reader, scan(reader, all, false));
		return reader->has_joined ? READ_READY : drop_object(reader);
	}
	for (unsigned int i = 0;
	     i < ranges->count && result == READ_READY && !reader->fill.fill;
	     i++)
		result = plan_range(reader, ranges->items[i]);
	return result;
}

/* Is some of it still to come from a backend that another could stand in for? */
static bool may_change_backend(const struct reader *reader)
{
	return reader->request->has_backends && reader->fill.fill &&
	       reader->object->facts.length != LENGTH_UNKNOWN;
}

/* Sees to it that neither an eviction nor a backend's death cuts the body. */
static void guard_against_loss(struct reader *reader,
			       const struct http_ranges *ranges)
{
	uint64_t length = reader->object->facts.length;
	bool is_whole = ranges->count == 1 && !ranges->items[0].start &&
			ranges->items[0].end == length;

	if ((has_ranges(reader) && !may_change_backend(reader)) ||
	    length <= INLINE_MAX)
		return;
	if (!reader->fill.fill &&
	    (length <= SLICE_SIZE || (!memory_is_short() && pin_all(reader))))
		return;
	if (is_whole && may_refill(reader))
		reader->prefix = prefix_new();
}

enum read_result reader_prepare(struct reader *reader,
				const struct http_ranges *ranges)
{
	enum read_result result = READ_READY;
	struct span span;

	if (object_is(reader->object, OBJECT_INLINE) || !ranges->count)
		return READ_READY;
	if (!reader->is_planned) {
		reader->is_planned = true;
		reader->fragment_hint = ranges->items[0].start;
		result = plan(reader, ranges);
		if (result != READ_READY)
			return result;
		guard_against_loss(reader, ranges);
	}

	result = reader_get(reader, ranges->items[0], &span);
	if (reader->fill.fill) {
		enum fill_state state =
			fill_check(&reader->fill, &reader->fill_status);

		if (state == FILL_ASKING)
			return READ_WAIT;
		if (state == FILL_CHANGED)
			return READ_CHANGED;
		if (!reader->fill_status)
			return READ_FAILED;
	}
	if (result == READ_END || (result == READ_WAIT && !reader->read))
		return READ_READY;
	return result;
}

static bool take(struct reader *reader, uint64_t at, uint64_t start, size_t len)
{
	if (start % SLICE_SIZE)
		reader->fragment_hint = start;
	reader->start = start;
	reader->end = reader->start + len;
	if (at >= reader->end)
		release_slice(reader);
	return at < reader->end;
}

/* A slice counts as used once for each reader but the one that fetched it. */
static bool is_use(struct reader *reader, uint64_t at, bool is_own)
{
	return !is_own && !reader->is_audit && at >= reader->used_until;
}

/*
 * A fragment is known by its start, so that has to be guessed. Returns no key if
 * this guess is no use.
 */
static struct str key_of_place(const struct reader *reader, uint64_t at,
			       unsigned int place, struct slice_key *bytes,
			       uint64_t *start)
{
	const uint64_t starts[PLACES] = { slice_start(at), at,
					  reader->fragment_hint,
					  slice_start(at) };
	struct body_id id = reader->object->facts.id;

	*start = starts[place];
	if (!place)
		return slice_key(bytes, id, at / SLICE_SIZE);
	if (*start > at || *start < slice_start(at) ||
	    (place > 1 && *start == at))
		return STR("");
	return fragment_key(bytes, id, *start);
}

static bool take_fragment(struct reader *reader, uint64_t at, bool is_own)
{
	for (unsigned int place = 1; place < PLACES; place++) {
		struct slice_key bytes;
		uint64_t start;
		struct str key =
			key_of_place(reader, at, place, &bytes, &start);
		struct blob *blob = key.len ? memory_find(key, str_hash(key)) :
					      NULL;

		if (!blob || start + blob->len <= at)
			continue;
		if (is_use(reader, at, is_own))
			store_use(blob);
		reader->blob = blob_get(blob);
		return take(reader, at, start, blob->len);
	}
	return false;
}

static bool take_from_memory(struct reader *reader, uint64_t at, bool is_own)
{
	struct blob *slice = find_in_memory(reader, at);

	if (!slice)
		return take_fragment(reader, at, is_own);
	if (is_use(reader, at, is_own)) {
		store_use(slice);
		merge_note_use(slice, reader->object->facts.id,
			       at / SLICE_SIZE);
	}
	reader->blob = blob_get(slice);
	return take(reader, at, slice_start(at), slice->len);
}

/*
 * Damage in the first slice is found before the head is sent, and makes a miss.
 * A second try at a slice, and one for a prefix, also need all of it checked.
 */
static unsigned int disk_flags(struct reader *reader, uint64_t at, bool is_own)
{
	unsigned int flags = is_use(reader, at, is_own) ? 0 : DISK_GET_UNSEEN;

	if (reader->used_until && at >= reader->used_until && !reader->prefix)
		flags |= DISK_GET_LAZY;
	return flags;
}

static enum read_result take_from_disk(struct reader *reader, uint64_t at,
				       bool is_own)
{
	if (!reader->read)
		reader->place = 0;
	for (; store_disk_size() && reader->place < PLACES; reader->place++) {
		struct slice_key bytes;
		uint64_t start;
		struct str key =
			key_of_place(reader, at, reader->place, &bytes, &start);

		if (!reader->read) {
			if (!key.len)
				continue;
			reader->read = store_wait_new(reader->fill.task);
			store_read(key, disk_flags(reader, at, is_own),
				   reader->read);
		}
		if (reader->read->pending)
			return READ_WAIT;

		reader->value = reader->read->value;
		reader->read->value = NULL;
		store_wait_end(reader->read);
		reader->read = NULL;
		if (reader->value &&
		    take(reader, at, start, reader->value->body_len))
			return READ_READY;
	}
	return READ_GONE;
}

/* READ_GONE means only that the fill is not the place to look. */
static enum read_result take_from_fill(struct reader *reader, uint64_t at,
				       bool *has_passed)
{
	static const enum read_result results[] = {
		[FILL_READ_DATA] = READ_READY,
		[FILL_READ_WAIT] = READ_WAIT,
		[FILL_READ_PASSED] = READ_GONE,
		[FILL_READ_ELSEWHERE] = READ_GONE,
		[FILL_READ_END] = READ_END,
		[FILL_READ_FAILED] = READ_FAILED,
		[FILL_READ_CHANGED] = READ_CHANGED,
	};
	struct piece piece = {};
	enum fill_read result;

	*has_passed = false;
	if (!reader->fill.fill)
		return READ_GONE;
	result = fill_read(&reader->fill, at, &piece);
	*has_passed = result == FILL_READ_PASSED;
	if (reader->read) {
		blob_put(piece.blob);
		return READ_GONE;
	}
	reader->blob = piece.blob;
	reader->start = piece.start;
	reader->end = piece.end;
	return results[result];
}

/* Returns false if what has been had can't be checked against a second body. */
static bool replay(struct reader *reader, uint64_t at)
{
	if (!reader->prefix || prefix_length(reader->prefix) != at || !at)
		return false;
	refill_replay(reader, reader->prefix);
	reader->prefix = NULL;
	reader->is_replaying = true;
	return true;
}

/* If its refill was a 206 that ends before @at, it must ask from there. */
static void note_cap(struct reader *reader, uint64_t at)
{
	unsigned int status;

	if (reader->is_capped || reader->refilled_at != at + 1 ||
	    !reader->fill.fill ||
	    upstream_request_keeps_range(reader->request) ||
	    fill_check(&reader->fill, &status) > FILL_COMPLETE || status != 206)
		return;
	reader->is_capped = true;
	reader->refilled_at = 0;
}

static enum read_result find(struct reader *reader, struct http_range rest)
{
	uint64_t at = rest.start;

	for (;;) {
		bool has_passed, is_own;
		enum read_result result =
			take_from_fill(reader, at, &has_passed);

		if (result != READ_GONE)
			return result;
		if (reader->is_replaying)
			return READ_FAILED;
		is_own = has_passed && !reader->has_joined;
		if (!reader->read && take_from_memory(reader, at, is_own))
			return READ_READY;
		result = take_from_disk(reader, at, is_own);
		if (result != READ_GONE)
			return result;

		if (!has_passed)
			note_cap(reader, at);
		if (join(reader, at))
			continue;
		if (take_from_memory(reader, at, is_own))
			return READ_READY;
		if (!has_ranges(reader)) {
			drop_object(reader);
			if (replay(reader, at))
				continue;
			return READ_GONE;
		}
		if ((reader->refilled_at == at + 1 && !has_passed) ||
		    !may_refill(reader))
			return READ_FAILED;
		refill(reader, rest, has_passed);
	}
}

/* The other backends may have the same file under other validators. */
static enum read_result find_at_any_backend(struct reader *reader,
					    struct http_range rest)
{
	enum read_result result = find(reader, rest);

	if ((result != READ_FAILED && result != READ_CHANGED) || !rest.start ||
	    !reader->prefix || !may_change_backend(reader))
		return result;
	/* A digest says more than the start of the body does. */
	if (digest_is_known(&reader->digest) ||
	    stamp_has_digest(object_stamp(reader->object)))
		return READ_CHANGED;
	fill_detach(&reader->fill);
	return replay(reader, rest.start) ? find(reader, rest) : result;
}

bool reader_show(const struct reader *reader, uint64_t at, size_t len,
		 void (*see)(void *arg, struct str data), void *arg)
{
	const struct disk_value *value = reader->value;
	char block[BUF_LARGE];

	for (uint64_t end = at + len; at < end; at += sizeof(block)) {
		size_t skip = at - reader->start;
		struct str data = { block, MIN(end - at, sizeof(block)) };

		if (object_is(reader->object, OBJECT_INLINE))
			data.p = object_part(reader->object, PART_BODY).p + at;
		else if (!value)
			data.p = blob_data(reader->blob) + skip;
		else if (value->body)
			data.p = (const char *)value->body + skip;
		else if (pread(value->fd, block, data.len,
			       value->offset + (off_t)skip) !=
			 (ssize_t)data.len)
			return false;
		see(arg, data);
	}
	return true;
}

static void add_to_prefix(void *prefix, struct str data)
{
	prefix_add(prefix, data);
}

/* Adds what has just been taken to the prefix. False if it can't be read. */
static bool extend_prefix(struct reader *reader)
{
	uint64_t at = prefix_length(reader->prefix);

	return at >= reader->end || reader_show(reader, at, reader->end - at,
						add_to_prefix, reader->prefix);
}

static bool get_held(struct reader *reader, uint64_t at, struct span *span)
{
	if (at < reader->start || at >= reader->end)
		return false;
	if (!reader->value) {
		*span = blob_span(reader->blob, at - reader->start,
				  reader->end - at);
		return true;
	}
	return disk_value_part(reader->value, at - reader->start,
			       reader->has_waited, span);
}

enum read_result reader_get(struct reader *reader, struct http_range rest,
			    struct span *span)
{
	enum read_result result;

	if (object_is(reader->object, OBJECT_INLINE)) {
		*span = span_of(object_part(reader->object, PART_BODY));
		span->len = rest.end;
		span_skip(span, rest.start);
		return READ_READY;
	}
	while (!get_held(reader, rest.start, span)) {
		release_slice(reader);
		result = find_at_any_backend(reader, rest);
		if (result != READ_READY)
			return result;
		if (reader->prefix && !extend_prefix(reader))
			return READ_GONE;
		reader->has_waited = false;
		reader->refilled_at = 0;
		reader->used_until = slice_start(rest.start) + SLICE_SIZE;
	}

	reader->has_waited = false;
	span->len = MIN(span->len, rest.end - rest.start);
	return READ_READY;
}
