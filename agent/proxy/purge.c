// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "io/alloc.h"
#include "proxy/cache.h"
#include "proxy/purge.h"
#include "proxy/removals.h"

/* A fetch that is older than so many purges is taken to be hit by one. */
#define REMEMBERED 1024

struct ban {
	enum purge_kind kind;
	struct str text;
};

struct sweep {
	const struct ban *ban;
	uint64_t count;
};

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct ban bans[REMEMBERED];
static _Atomic uint64_t started;
static _Atomic uint64_t finished;
static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;

static bool has_tag(const struct object *object, struct str tag)
{
	struct str tags = object_part(object, PART_TAGS);

	while (tags.len)
		if (str_equal(str_cut(&tags, '\0'), tag))
			return true;
	return false;
}

static bool covers(const struct ban *ban, const struct blob *record)
{
	const struct object *object = NULL;

	if (ban->kind == PURGE_PREFIX)
		return str_starts(blob_key(record), ban->text);
	while ((object = record_next(record, object)))
		if (has_tag(object, ban->text))
			return true;
	return false;
}

uint64_t purge_count(void)
{
	return finished;
}

bool purge_has_hit(const struct blob *record, uint64_t since)
{
	bool is_hit;

	if (since == started)
		return false;
	pthread_rwlock_rdlock(&lock);
	is_hit = started - since > REMEMBERED;
	for (; !is_hit && since < started; since++)
		is_hit = covers(&bans[since % REMEMBERED], record);
	pthread_rwlock_unlock(&lock);
	return is_hit;
}

/* The disk's are left alone if @wait is NULL. */
static void drop_slices(const struct blob *record, struct store_wait *wait)
{
	const struct object *object = NULL;
	struct slice_key bytes;

	while ((object = record_next(record, object))) {
		/* Only an origin that lies has more than the store can hold. */
		uint64_t length = MIN(object->facts.length, DISK_MAX_SIZE / 16);

		if (object_is(object,
			      OBJECT_INLINE | OBJECT_MARKER | OBJECT_PENDING))
			continue;
		for (uint64_t i = 0; i * SLICE_SIZE < length; i++) {
			struct str key = slice_key(&bytes, object->facts.id, i);

			memory_remove(key);
			if (wait && store_is_on_disk(key))
				store_erase(key, wait);
		}
	}
}

void purge_invalidate(struct str key, struct str scope, struct store_wait *wait)
{
	removals_note_key(str_hash(key));
	cache_invalidate(key, scope, wait);
}

static uint64_t purge_key(struct str key, struct store_wait *wait)
{
	struct blob *record = cache_peek(key);
	uint64_t count = record_count(record);

	purge_invalidate(key, STR(""), wait);
	drop_slices(record, wait);
	blob_put(record);
	store_wait_block(wait);
	return count;
}

static void sweep_blob(struct blob *blob, void *arg)
{
	struct sweep *sweep = arg;

	if (is_slice_key(blob_key(blob)) || !covers(sweep->ban, blob))
		return;
	sweep->count += record_count(blob);
	cache_invalidate(blob_key(blob), STR(""), NULL);
	drop_slices(blob, NULL);
}

static const struct ban *add_ban(enum purge_kind kind, struct str text)
{
	char *copy = memcpy(must_alloc(text.len + 1), text.p, text.len);
	struct ban *ban = &bans[started % REMEMBERED];

	pthread_rwlock_wrlock(&lock);
	free((void *)ban->text.p);
	*ban = (struct ban){ kind, str_make(copy, text.len) };
	started++;
	removals_note_many();
	pthread_rwlock_unlock(&lock);
	return ban;
}

static uint64_t purge_many(enum purge_kind kind, struct str text,
			   struct store_wait *wait)
{
	struct sweep sweep = { .ban = add_ban(kind, text) };

	/* From here on, nothing that the ban covers gets into either tier. */
	key_lock_barrier();
	if (kind == PURGE_PREFIX)
		store_erase_prefix(text, wait);
	else
		store_erase_tag(text, wait);
	memory_walk(sweep_blob, &sweep);
	store_wait_block(wait);
	finished++;

	/* What is in memory is nearly always on the disk too. */
	return MAX(sweep.count, wait->purged);
}

bool purge(enum purge_kind kind, struct str text, uint64_t *count)
{
	struct store_wait *wait = store_wait_new(NULL);
	bool has_failed;

	grace_sleep();
	pthread_mutex_lock(&one_at_a_time);
	grace_wake();
	*count += kind == PURGE_KEY ? purge_key(text, wait) :
				      purge_many(kind, text, wait);
	pthread_mutex_unlock(&one_at_a_time);
	has_failed = wait->has_failed;
	store_wait_end(wait);
	return !has_failed;
}

void purge_stop(void)
{
	for (int i = 0; i < REMEMBERED; i++) {
		free((void *)bans[i].text.p);
		bans[i] = (struct ban){};
	}
}
