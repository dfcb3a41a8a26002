// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/list/inventory.h"

#include "cache/format.h"
#include "request/target.h"
#include "store/store.h"

#define BUCKETS_PER_STEP 1024

struct visitor {
	inventory_visit_fn *visit;
	void *arg;
	bool has_enough;
};

static void offer(struct visitor *visitor, const struct blob *record)
{
	if (record && !visitor->visit(record, visitor->arg))
		visitor->has_enough = true;
}

static void offer_unless_on_disk(struct blob *blob, void *visitor)
{
	if (!is_slice_key(blob_key(blob)) && !store_is_on_disk(blob_key(blob)))
		offer(visitor, blob);
}

static void step_in_memory(uint64_t *place, struct visitor *visitor)
{
	for (int i = 0; i < BUCKETS_PER_STEP; i++) {
		*place = memory_scan(*place, offer_unless_on_disk, visitor);
		if (!*place || visitor->has_enough)
			break;
	}
}

/* A record in memory may have been validated since it was written. */
static void offer_value(struct visitor *visitor, const struct disk_value *value)
{
	struct blob *record = memory_find(value->key, str_hash(value->key));

	record = record ? blob_get(record) :
			  record_decode(value->key, value->meta);
	offer(visitor, record);
	blob_put(record);
}

static bool offer_from_disk(struct visitor *visitor, uint64_t place)
{
	struct store_wait *read = store_wait_new(NULL);
	bool has_failed;

	store_read_at(place, read);
	store_wait_block(read);
	if (read->value)
		offer_value(visitor, read->value);
	has_failed = read->has_failed;
	store_wait_end(read);
	return !has_failed;
}

static bool step_on_disk(uint64_t *place, struct visitor *visitor)
{
	struct disk_scan scan = { .cursor = *place };
	bool is_read = store_scan(&scan);

	while (is_read && buf_len(&scan.places) && !visitor->has_enough) {
		memcpy(place, buf_str(&scan.places).p, sizeof(*place));
		buf_consume(&scan.places, sizeof(*place));
		is_read = offer_from_disk(visitor, (*place)++);
	}
	if (!buf_len(&scan.places))
		*place = scan.cursor;
	buf_free(&scan.places);
	return is_read;
}

bool inventory_step(struct inventory_cursor *cursor, inventory_visit_fn *visit,
		    void *arg)
{
	struct visitor visitor = { .visit = visit, .arg = arg };

	if (cursor->stage == INVENTORY_MEMORY)
		step_in_memory(&cursor->place, &visitor);
	else if (!step_on_disk(&cursor->place, &visitor))
		return false;
	if (!cursor->place)
		cursor->stage++;
	return true;
}

static uint64_t fragment_length(struct body_id id, uint64_t start)
{
	struct slice_key bytes;
	struct str key = fragment_key(&bytes, id, start);
	const struct blob *blob = memory_find(key, str_hash(key));
	struct store_wait *read;
	uint64_t length;

	if (blob || !store_is_on_disk(key))
		return blob ? blob->len : 0;
	read = store_wait_new(NULL);
	store_read(key, DISK_GET_META | DISK_GET_UNSEEN, read);
	store_wait_block(read);
	length = read->value ? read->value->body_len : 0;
	store_wait_end(read);
	return length;
}

/* A fragment is known by its start, so only a run from the slice's can be found. */
static uint64_t bytes_of_slice(struct body_id id, uint64_t start, uint64_t size)
{
	struct slice_key key;
	uint64_t held = 0, more;

	if (store_has(slice_key(&key, id, start / SLICE_SIZE)))
		return size;
	while (held < size && (more = fragment_length(id, start + held)))
		held += more;
	return MIN(held, size);
}

uint64_t inventory_bytes(const struct object *object)
{
	uint64_t length = object->facts.length, total = 0;

	if (object_is(object, OBJECT_INLINE))
		return length;
	if (object_is(object, OBJECT_PENDING))
		return 0;
	/* Only an origin that lies has more than the store can hold. */
	for (uint64_t at = 0; at < MIN(length, DISK_MAX_SIZE / 16);
	     at += SLICE_SIZE)
		total += bytes_of_slice(object->facts.id, at,
					MIN(SLICE_SIZE, length - at));
	return total;
}

enum removed inventory_removal(const struct blob *record,
			       const struct object *object)
{
	struct str scope = object_part(object, PART_SCOPE);
	int64_t stored = object->facts.stored;
	enum removed by_key, by_url = REMOVED_NO;
	struct http_url url;
	DEFINE_BUF(key);

	by_key = key_removed_since(blob_key(record), scope,
				   object_part(object, PART_TAGS), stored);
	/* A rule's key names no host, so the URL may have been removed without it. */
	if (!http_url_parse(blob_key(record), &url) &&
	    http_url_parse(object_url(record, object), &url)) {
		url_put_key(&key, url, NULL);
		by_url = key_removed_since(buf_str(&key), scope, STR(""),
					   stored);
	}
	return MAX(by_key, by_url);
}
