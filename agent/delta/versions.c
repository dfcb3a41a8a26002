// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/versions.h"

#include "base/alloc.h"
#include "cache/observer.h"
#include "cache/reuse.h"
#include "http/reuse.h"
#include "request/outline.h"
#include "spread/stamp.h"
#include "store/store.h"

#define BUCKETS 4096
#define MEMORY_MAX (16 * MIB)
#define PER_KEY_MAX 8
/* A larger body would take too long to look over. */
#define LENGTH_MAX (16384 * SLICE_SIZE)

/* An object that has left its record. The key follows it. */
struct former {
	struct list in_bucket; /* oldest first, as is the next */
	struct list in_all;
	size_t size;
	struct str key;
	struct object object;
};

struct candidates {
	struct base_version items[1 + PER_KEY_MAX]; /* oldest first */
	size_t count;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list buckets[BUCKETS];
static struct list all = { &all, &all };
static atomic_size_t memory;

static bool can_be_base(const struct object *object)
{
	return object_is_stamped(object) && object->facts.status == 200 &&
	       !object_is(object, OBJECT_INLINE | OBJECT_PENDING) &&
	       object->facts.length <= LENGTH_MAX;
}

static void forget(struct former *former)
{
	list_del(&former->in_bucket);
	list_del(&former->in_all);
	memory -= former->size;
	free(former);
}

static void make_room(struct list *bucket, struct str key, size_t size)
{
	struct former *former, *next, *oldest = NULL;
	size_t count = 0;

	list_for_each_entry(former, bucket, in_bucket)
		if (str_equal(former->key, key) && !count++)
			oldest = former;
	if (count == PER_KEY_MAX)
		forget(oldest);
	list_for_each_entry_safe(former, next, &all, in_all) {
		if (memory + size <= MEMORY_MAX)
			break;
		forget(former);
	}
}

static void remember(struct str key, const struct object *object)
{
	struct list *bucket = &buckets[str_hash(key) % BUCKETS];
	size_t text_len = object->ends[PART_COUNT - 1];
	size_t size = sizeof(struct former) + text_len + key.len;
	struct former *former;

	if (!can_be_base(object))
		return;
	former = must_alloc(size);
	former->size = size;
	memcpy(&former->object, object,
	       offsetof(struct object, text) + text_len);
	former->key =
		str_make(memcpy(former->object.text + text_len, key.p, key.len),
			 key.len);

	guard_mutex(&lock);
	make_room(bucket, key, size);
	list_add_tail(&former->in_bucket, bucket);
	list_add_tail(&former->in_all, &all);
	memory += size;
}

void versions_start(void)
{
	static struct cache_observer observer = { .replaced = remember };

	for (size_t i = 0; i < BUCKETS; i++)
		list_init(&buckets[i]);
	observer_add(&observer);
}

void versions_stop(void)
{
	struct former *former, *next;

	list_for_each_entry_safe(former, next, &all, in_all)
		forget(former);
}

/* The high half is from its fields and length, the low from any digest. */
static uint64_t name_of(const struct object *object)
{
	struct stamp stamp = object_stamp(object);
	uint64_t name = ((stamp.mark ^ object->facts.length) % BIT(24) + 1)
			<< 32;

	if (digest_is_known(&stamp.digest))
		name |= outline_name(&stamp.digest);
	return name;
}

static bool names_agree(uint64_t a, uint64_t b)
{
	if ((uint32_t)a && (uint32_t)b)
		return (uint32_t)a == (uint32_t)b;
	return a >> 32 == b >> 32;
}

static void consider(struct candidates *candidates, struct request *request,
		     const struct object *object)
{
	if (object && can_be_base(object) && object_answers(object, request) &&
	    !reuse_is_refused(reuse_decide(request, object, TRIP_NONE)))
		candidates->items[candidates->count++] = (struct base_version){
			object->facts.id, object->facts.length, name_of(object)
		};
}

static void consider_formers(struct candidates *candidates,
			     struct request *request)
{
	struct former *former;

	if (!memory)
		return;
	guard_mutex(&lock);
	list_for_each_entry(former, &buckets[request->hash % BUCKETS],
			    in_bucket)
		if (str_equal(former->key, request->key))
			consider(candidates, request, &former->object);
}

/* How many bytes of @range, which starts at a slice's start, are not stored? */
static uint64_t count_missing(const struct base_version *version,
			      struct http_range range)
{
	uint64_t end = MIN(range.end, version->length), missing = 0;
	struct slice_key key;

	for (uint64_t at = range.start; at < end; at += SLICE_SIZE)
		if (!store_has(slice_key(&key, version->id, at / SLICE_SIZE)))
			missing += MIN(SLICE_SIZE, end - at);
	return missing;
}

bool version_to_offer(struct request *request, bool has_copy,
		      struct base_version *found)
{
	const struct object *current =
		record_match(memory_find(request->key, request->hash), request)
			.object;
	struct candidates candidates = {};
	uint64_t most = 0;

	if (current && !object_is_stamped(current))
		return false;
	consider_formers(&candidates, request);
	if (has_copy)
		consider(&candidates, request, current);
	while (candidates.count--) {
		struct base_version *each = &candidates.items[candidates.count];
		uint64_t missing = count_missing(
			each, (struct http_range){ 0, each->length });
		uint64_t held = each->length - missing;

		if (held <= most || held < each->length / 8)
			continue;
		most = held;
		*found = *each;
		if (!missing)
			break;
		found->name = 0;
	}
	return most;
}

bool version_by_name(struct request *request, const struct object *current,
		     uint64_t name, struct http_range range,
		     struct base_version *found)
{
	struct candidates candidates = {};

	/* It goes first, as the last choice: a name may be alike by chance. */
	consider(&candidates, request, current);
	consider_formers(&candidates, request);
	range.start -= range.start % SLICE_SIZE;
	while (name && candidates.count--) {
		*found = candidates.items[candidates.count];
		if (names_agree(found->name, name) &&
		    !count_missing(found, range))
			return true;
	}
	return false;
}
