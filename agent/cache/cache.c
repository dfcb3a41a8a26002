// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "cache/ban.h"
#include "cache/cache.h"
#include "cache/format.h"
#include "cache/object.h"
#include "cache/observer.h"
#include "io/loop.h"
#include "removal/removals.h"
#include "request/job.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"

#define MARKER_LIFETIME_S 120

/* A record on its way from disk. */
struct load {
	struct cache_lock lock;
	struct task task;
	struct request *request;
	struct store_wait *read;
	struct job job;
};

struct replacement {
	const struct request *request;
	const struct draft *draft;
};

/* Markers and pending objects would mean nothing after a restart. */
static void write_to_disk(const struct blob *record)
{
	const struct object *object = NULL;
	struct disk_labels labels = {};
	DEFINE_BUF(bytes);
	DEFINE_BUF(tags);

	while ((object = record_next(record, object))) {
		if (object_is(object, OBJECT_MARKER | OBJECT_PENDING))
			continue;
		labels.name = blob_key(record);
		buf_add(&tags, object_part(object, PART_TAGS));
	}
	labels.tags = buf_str(&tags);
	if (labels.name.len) {
		record_encode(&bytes, record);
		store_write_record(blob_key(record), buf_str(&bytes), &labels);
	} else {
		store_erase(blob_key(record), NULL);
	}
}

/* With the key's mutex held, as for all that follows it. */
static void install(struct blob *record, bool needs_write)
{
	lock_cancel_loads(blob_key(record), record->node.hash);
	memory_put(record);
	if (needs_write && store_disk_size())
		write_to_disk(record);
}

static bool is_wanted(const struct cache_lock *lock, const struct blob *record)
{
	return record && !lock->is_cancelled &&
	       !ban_has_hit(record, lock->bans_before);
}

static void remove_objects(struct str key, uint64_t hash, object_test *test,
			   const void *arg, struct store_wait *wait)
{
	struct blob *old = memory_find(key, hash);
	struct blob *record = record_build(key, NULL, old, test, arg);

	if (record && !ban_has_hit(record, ban_count())) {
		if (record->len != old->len) {
			/* Only an erasure can be waited for. */
			if (wait)
				store_erase(key, wait);
			install(record, true);
		}
	} else {
		lock_cancel_loads(key, hash);
		memory_remove(key);
		store_erase(key, wait);
	}
	blob_put(record);
}

static bool is_superseded(const struct object *object, const void *arg)
{
	const struct replacement *by = arg;
	struct str scope = object_part(object, PART_SCOPE);

	if (!str_equal(scope, by->draft->parts[PART_SCOPE]) &&
	    !str_equal(scope, by->request->own_scope))
		return false;
	if (by->draft->facts.flags & OBJECT_MARKER)
		return object_is(object, OBJECT_MARKER);
	return object_is(object, OBJECT_MARKER) ||
	       object_answers(object, by->request);
}

/* A parent that is behind may give an older version to a later request. */
static bool is_later(const struct object *object, const struct draft *draft)
{
	struct stamp old = object_stamp(object), new = draft_stamp(draft);

	if (old.epoch == new.epoch &&
	    (old.born > new.seq || new.born > old.seq))
		return old.seq > new.seq;
	/* Until it is published, a visitor's answer adds nothing to the probe's. */
	if (old.epoch == new.epoch &&
	    old.mark == new.mark &&old.is_static != new.is_static)
		return old.is_static;
	if (draft->facts.asked || draft->facts.flags & OBJECT_MARKER)
		return object->facts.asked > draft->facts.asked;
	/* What came unasked is of a new epoch, or as new as its age says. */
	if (new.epoch)
		return new.epoch == old.epoch && object->facts.asked;
	return MAX(object->facts.asked, object->facts.freshness.born) >
	       draft->facts.freshness.born;
}

static bool has_later_answer(const struct blob *old,
			     const struct replacement *by)
{
	const struct object *object = NULL;

	while ((object = record_next(old, object)))
		if (is_later(object, by->draft) && is_superseded(object, by))
			return true;
	return false;
}

static void copy_body(struct draft *draft, const struct object *from)
{
	uint32_t kinds = OBJECT_INLINE | OBJECT_PENDING | OBJECT_RESUMABLE;

	draft->facts.length = from->facts.length;
	draft->facts.flags &= ~kinds;
	draft->facts.flags |= from->facts.flags & kinds;
	draft->parts[PART_BODY] = object_part(from, PART_BODY);
}

/* The body may have been hashed or added to meanwhile. @stamp is the new part. */
static void copy_digest(struct draft *draft, struct stamp *stamp,
			const struct object *from)
{
	struct digest known = object_stamp(from).digest;

	*stamp = draft_stamp(draft);
	if (!stamp->epoch || !digest_is_known(&known))
		return;
	stamp->digest = known;
	draft->parts[PART_STAMP] = str_make(stamp, sizeof(*stamp));
	draft->facts.flags &= ~OBJECT_UNHASHED;
	draft->facts.flags |= from->facts.flags & OBJECT_UNHASHED;
}

/* What is validated at every use need not be written at every use. */
static bool needs_write(const struct object *before, const struct draft *draft)
{
	const struct http_freshness *now = &draft->facts.freshness;

	if (before && object_is_stamped(before))
		return object_stamp(before).epoch != draft_stamp(draft).epoch ||
		       object_stamp(before).mark != draft_stamp(draft).mark;
	return !before || before->facts.freshness.lifetime || now->lifetime ||
	       before->facts.freshness.while_revalidating ||
	       before->facts.freshness.if_error ||
	       !str_equal(object_part(before, PART_TAGS),
			  draft->parts[PART_TAGS]);
}

/* Then when it was last validated matters, even if it has no lifetime. */
static bool ages_by_rule(const struct request *request)
{
	return request->rule &&
	       (request->rule->lifetime_ms || request->rule->stale_if_error_ms);
}

/* A removal cancels the locks of its own key, but not of its other spellings. */
static bool was_removed_meanwhile(const struct request *request,
				  const struct draft *draft)
{
	return draft->facts.asked &&
	       removed_since(request, draft->parts[PART_SCOPE],
			     draft->parts[PART_TAGS], draft->facts.asked);
}

static void note_replaced(const struct blob *old, const struct blob *record)
{
	const struct object *object = NULL;

	while ((object = record_next(old, object)))
		if (!record_find_body(record, object->facts.id))
			observers_note_replaced(blob_key(old), object);
}

struct blob *cache_commit(struct cache_lock *lock,
			  const struct request *request,
			  const struct draft *given, bool *is_stored)
{
	struct draft draft = *given;
	struct replacement by = { request, &draft };
	const struct object *before;
	struct blob *old, *record;
	struct stamp stamp;

	guard_mutex(key_mutex(lock->hash));
	old = memory_find(lock->key, lock->hash);
	before = record_find_body(old, draft.facts.id);
	/* The body may have come in while it was being validated. */
	if (before && draft.facts.flags & OBJECT_PENDING)
		copy_body(&draft, before);
	if (before) {
		draft.facts.flags &= ~OBJECT_VERIFIED;
		draft.facts.flags |= before->facts.flags & OBJECT_VERIFIED;
		copy_digest(&draft, &stamp, before);
	}

	record = record_build(lock->key, &draft, old, is_superseded, &by);
	*is_stored = is_wanted(lock, record) && !has_later_answer(old, &by) &&
		     !was_removed_meanwhile(request, &draft);
	if (!*is_stored)
		return record;
	note_replaced(old, record);
	install(record, needs_write(before, &draft) || ages_by_rule(request));
	return record;
}

static bool has_body(const struct object *object, const void *id)
{
	return body_id_equal(object->facts.id, *(const struct body_id *)id);
}

static bool awaits_body(const struct object *object, const void *id)
{
	return has_body(object, id) && object_is(object, OBJECT_PENDING);
}

/* What is to change in an object that is stored already. */
struct amendment {
	uint32_t flags; /* to add */
	const uint64_t *length; /* it is no longer pending */
	const struct str *body;
	const struct stamp *stamp;
	const struct digest *digest; /* for the stamp that it has */
	uint32_t cleared; /* flags to take away */
};

static void amend(struct cache_lock *lock, struct body_id id,
		  struct amendment change)
{
	const struct object *object;
	struct blob *old, *record;
	struct draft draft;
	struct stamp stamp;

	guard_mutex(key_mutex(lock->hash));
	old = memory_find(lock->key, lock->hash);
	object = record_find_body(old, id);
	if (!object)
		return;
	object_to_draft(object, &draft);
	draft.facts.flags = (draft.facts.flags | change.flags) &
			    ~change.cleared;
	if (change.length) {
		draft.facts.length = *change.length;
		draft.facts.flags &= ~OBJECT_PENDING;
	}
	if (change.body)
		draft.parts[PART_BODY] = *change.body;
	stamp = change.stamp ? *change.stamp : object_stamp(object);
	if (change.digest) {
		stamp.digest = *change.digest;
		draft.facts.flags &= ~OBJECT_UNHASHED;
	}
	if (stamp.epoch)
		draft.parts[PART_STAMP] = str_make(&stamp, sizeof(stamp));
	record = record_build(lock->key, &draft, old, has_body, &id);
	if (is_wanted(lock, record))
		install(record, change.flags != OBJECT_LARGE);
	blob_put(record);
}

void cache_complete(struct cache_lock *lock, struct body_id id, uint64_t length,
		    bool is_resumable, const struct str *body)
{
	uint32_t flags = (body ? OBJECT_INLINE : 0) |
			 (is_resumable ? OBJECT_RESUMABLE : 0);

	amend(lock, id,
	      (struct amendment){
		      .flags = flags, .length = &length, .body = body });
}

void cache_restamp(struct cache_lock *lock, struct body_id id,
		   const struct stamp *stamp, bool is_hashed)
{
	struct amendment change = { .stamp = stamp };

	if (is_hashed)
		change.cleared = OBJECT_UNHASHED;
	else
		change.flags = OBJECT_UNHASHED;
	amend(lock, id, change);
}

const struct object *cache_find_body(struct str key, struct body_id id)
{
	return record_find_body(memory_find(key, str_hash(key)), id);
}

void cache_set_digest(struct str key, struct body_id id,
		      const struct digest *digest)
{
	const struct object *object = cache_find_body(key, id);
	struct cache_lock lock = { .key = key,
				   .hash = str_hash(key),
				   .bans_before = ban_count() };

	if (digest)
		amend(&lock, id, (struct amendment){ .digest = digest });
	else if (object && !object_is(object, OBJECT_UNHASHED))
		amend(&lock, id,
		      (struct amendment){ .flags = OBJECT_UNHASHED });
}

void cache_mark_large(struct cache_lock *lock, struct body_id id)
{
	amend(lock, id, (struct amendment){ .flags = OBJECT_LARGE });
}

bool cache_is_verified(struct str key, struct body_id id)
{
	const struct object *object = cache_find_body(key, id);

	return object && object_is(object, OBJECT_VERIFIED);
}

void cache_set_verified(struct str key, struct body_id id, bool is_verified)
{
	struct cache_lock lock = { .key = key,
				   .hash = str_hash(key),
				   .bans_before = ban_count() };

	if (cache_is_verified(key, id) != is_verified)
		amend(&lock, id,
		      (struct amendment){
			      .flags = OBJECT_VERIFIED,
			      .cleared = is_verified ? 0 : OBJECT_VERIFIED });
}

void cache_drop(struct str key, struct body_id id, bool only_pending)
{
	uint64_t hash = str_hash(key);
	const struct object *object;

	guard_mutex(key_mutex(hash));
	object = record_find_body(memory_find(key, hash), id);
	if (object && !only_pending)
		observers_note_replaced(key, object);
	remove_objects(key, hash, only_pending ? awaits_body : has_body, &id,
		       NULL);
}

void cache_mark_unstorable(struct cache_lock *lock,
			   const struct request *request)
{
	struct draft marker = {
		.facts.flags = OBJECT_MARKER,
		.facts.id = body_id_new(),
		.facts.freshness.born = clock_now(),
		.facts.freshness.lifetime = MARKER_LIFETIME_S,
		.parts[PART_SCOPE] = lock->scope,
	};
	bool is_stored;

	if (!request_is_anonymous(request))
		marker.facts.flags |= OBJECT_PERSONAL;
	blob_put(cache_commit(lock, request, &marker, &is_stored));
}

static bool is_in_scope(const struct object *object, const void *arg)
{
	const struct str *scope = arg;

	return !scope->len ||
	       str_equal(object_part(object, PART_SCOPE), *scope);
}

void cache_invalidate(struct str key, struct str scope, struct store_wait *wait)
{
	uint64_t hash = str_hash(key);

	guard_mutex(key_mutex(hash));
	lock_cancel(key, hash, scope.len ? &scope : NULL);
	remove_objects(key, hash, is_in_scope, &scope, wait);
}

static struct blob *record_from(struct str key, const struct disk_value *value)
{
	return value ? record_decode(key, value->meta) : NULL;
}

static void free_load(struct load *load)
{
	lock_release(&load->lock);
	store_wait_end(load->read);
	task_cancel(&load->task);
	job_remove(&load->job);
	request_put(load->request);
	free(load);
}

static void cancel(struct job *job, bool is_forced)
{
	struct load *load = container_of(job, struct load, job);

	if (is_forced || !lock_has_waiters(&load->lock))
		free_load(load);
}

static void keep_loaded(const struct cache_lock *lock, struct blob *record)
{
	guard_mutex(key_mutex(lock->hash));
	if (is_wanted(lock, record) && !memory_find(lock->key, lock->hash))
		memory_put(record);
}

static void finish_load(struct task *task)
{
	struct load *load = container_of(task, struct load, task);
	struct blob *record = record_from(load->lock.key, load->read->value);

	keep_loaded(&load->lock, record);
	blob_put(record);
	free_load(load);
}

bool cache_load(struct request *request, struct waiter *waiter)
{
	struct load *load;
	enum lock_result result;

	if (!store_is_on_disk(request->key))
		return false;
	load = must_alloc(sizeof(*load));
	*load = (struct load){ .lock = { .key = request->key,
					 .hash = request->hash,
					 .kind = LOCK_LOAD } };
	result = lock_acquire(&load->lock, NULL, waiter);
	if (result != LOCK_ACQUIRED) {
		free(load);
		return result == LOCK_QUEUED;
	}

	job_add(&load->job, cancel);
	load->request = request_get(request);
	task_init(&load->task, this_loop, finish_load);
	load->read = store_wait_new(&load->task);
	store_read(request->key, 0, load->read);
	if (load->read->pending)
		return true;
	waiter_cancel(waiter);
	finish_load(&load->task);
	return false;
}

void cache_load_now(struct str key)
{
	struct cache_lock lock = { .key = key,
				   .hash = str_hash(key),
				   .kind = LOCK_LOAD };
	struct blob *record;

	if (memory_find(key, lock.hash) || !store_is_on_disk(key))
		return;
	/* Another's read would end too late for our caller. */
	lock_acquire_beside(&lock);
	record = cache_peek(key);
	keep_loaded(&lock, record);
	blob_put(record);
	lock_release(&lock);
}

struct blob *cache_peek(struct str key)
{
	struct blob *record = memory_find(key, str_hash(key));
	struct store_wait *read;

	if (record)
		return blob_get(record);
	read = store_wait_new(NULL);
	store_read(key, 0, read);
	store_wait_block(read);
	record = record_from(key, read->value);
	store_wait_end(read);
	return record;
}
