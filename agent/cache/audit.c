// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/audit.h"

#include "base/alloc.h"
#include "base/stats.h"
#include "cache/cache.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "io/loop.h"
#include "request/job.h"
#include "request/request.h"
#include "request/verifier.h"
#include "spread/stamp.h"
#include "store/memory.h"
#include "store/store.h"
#include "upstream/verify.h"

#define RUNNING_SLOTS 256

/* An audit that no client waits for. */
struct audit_job {
	struct task task;
	struct job job;
	struct reader reader;
	struct audit audit;
	struct waiter load;
	bool has_loaded;
};

/* The serial numbers of the bodies that those are reading. */
static _Atomic uint64_t running[RUNNING_SLOTS];

static bool is_verified(const struct reader *reader)
{
	return object_is(reader->object, OBJECT_VERIFIED) ||
	       cache_is_verified(reader->request->key,
				 reader->object->facts.id);
}

static void begin_hashing(struct audit *audit, const struct reader *reader)
{
	const struct named_hash *wanted = &reader->request->named_hash;

	stat_add(STAT_digest_audits, !!wanted->kind);
	audit->mode = AUDIT_HASHING;
	audit->verifier =
		wanted->kind ?
			verifier_new(wanted, reader->fill.task) :
			verifier_new_digester(reader->request,
					      reader->object->facts.length,
					      reader->fill.task);
}

void audit_begin(struct audit *audit, struct reader *reader)
{
	if (!reader->request->named_hash.kind ||
	    reader->object->facts.status != 200 ||
	    reader->object->facts.length == LENGTH_UNKNOWN)
		return;
	if (fill_is_whole(&reader->fill, false))
		audit->mode = AUDIT_FOLLOWING;
	else if (reader->fill.fill || !is_verified(reader))
		begin_hashing(audit, reader);
}

void audit_end(struct audit *audit)
{
	verifier_free(audit->verifier);
	*audit = (struct audit){};
}

static void add_to_verifier(void *verifier, struct str data)
{
	verifier_add(verifier, data);
}

static enum read_result conclude(struct audit *audit, struct reader *reader)
{
	enum hash_verdict verdict = verifier_finish(audit->verifier);
	struct body_id id = reader->object->facts.id;

	if (verdict == HASH_PENDING)
		return READ_WAIT;
	if (verdict == HASH_DIFFERS) {
		verify_note_mismatch(reader->request);
		cache_drop(reader->request->key, id, false);
		return READ_MISMATCH;
	}
	cache_set_verified(reader->request->key, id, true);
	audit_end(audit);
	return READ_READY;
}

/* Hashes past the byte @at. If that takes in the last byte, gets the verdict. */
static enum read_result hash_past(struct audit *audit, struct reader *reader,
				  uint64_t at)
{
	uint64_t length = reader->object->facts.length;
	struct span span;

	while (audit->hashed <= at && audit->hashed < length) {
		struct http_range rest = { audit->hashed, length };
		enum read_result result =
			verifier_is_full(audit->verifier) ?
				READ_WAIT :
				reader_get(reader, rest, &span);

		if (result != READ_READY)
			return result;
		if (!reader_show(reader, rest.start, span.len, add_to_verifier,
				 audit->verifier))
			return READ_GONE;
		audit->hashed += span.len;
	}
	if (audit->hashed < length || !reader->request->named_hash.kind)
		return READ_READY;
	return conclude(audit, reader);
}

enum read_result audit_get(struct audit *audit, struct reader *reader,
			   struct http_range rest, struct span *span)
{
	enum read_result result;

	if (audit->mode != AUDIT_HASHING) {
		result = reader_get(reader, rest, span);
		if (audit->mode == AUDIT_OFF || result != READ_READY ||
		    rest.start + span->len < rest.end ||
		    fill_is_whole(&reader->fill, true) || is_verified(reader))
			return result;
		/* It has lost its fill, whose verdict it can't know. */
		begin_hashing(audit, reader);
	}
	result = hash_past(audit, reader, rest.start);
	if (result != READ_READY)
		return result;
	if (audit->mode == AUDIT_HASHING)
		rest.end = audit->hashed;
	return reader_get(reader, rest, span);
}

static _Atomic uint64_t *slot_of(const struct reader *reader)
{
	return &running[reader->object->facts.id.serial % RUNNING_SLOTS];
}

static void end_job(struct job *job, UNUSED bool is_forced)
{
	struct audit_job *own = container_of(job, struct audit_job, job);
	struct request *request = own->reader.request;

	*slot_of(&own->reader) = 0;
	waiter_cancel(&own->load);
	audit_end(&own->audit);
	reader_close(&own->reader);
	task_cancel(&own->task);
	job_remove(job);
	request_put(request);
	free(own);
}

/* Of a published body, all of which has gone to the digester. */
static enum read_result note_digest(struct audit_job *own)
{
	struct request *request = own->reader.request;
	struct digest digest;

	if (!verifier_digest(own->audit.verifier, &digest))
		return READ_WAIT;
	/* A large body's own slices push its record out of memory. */
	if (!own->has_loaded && !memory_find(request->key, request->hash)) {
		own->has_loaded = true;
		cache_load(request, &own->load);
	}
	if (own->load.is_queued && waiter_poll(&own->load).end == WAIT_PENDING)
		return READ_WAIT;
	cache_set_digest(request->key, own->reader.object->facts.id, &digest);
	stat_inc(STAT_bodies_hashed);
	return READ_READY;
}

static void run_job(struct task *task)
{
	struct audit_job *own = container_of(task, struct audit_job, task);
	enum read_result result =
		hash_past(&own->audit, &own->reader, LENGTH_UNKNOWN);

	if (result == READ_READY && !own->reader.request->named_hash.kind)
		result = note_digest(own);
	if (result == READ_WAIT)
		reader_hold(&own->reader);
	else
		end_job(&own->job, true);
}

static bool needs_hashing(const struct reader *reader)
{
	const struct object *now;
	struct digest digest;

	if (!reader->request->named_hash.kind &&
	    !(object_is_stamped(reader->object) &&
	      reader->object->facts.length > INLINE_MAX))
		return false;
	now = cache_find_body(reader->request->key, reader->object->facts.id);
	if (reader->request->named_hash.kind)
		return !now || !object_is(now, OBJECT_VERIFIED);
	if (!now && !memory_find(reader->request->key, reader->request->hash) &&
	    store_is_on_disk(reader->request->key))
		now = reader->object;
	if (!now || reader->object->facts.length == LENGTH_UNKNOWN)
		return false;
	digest = object_digest(now);
	return !digest_is_known(&digest);
}

void audit_if_whole(const struct reader *reader)
{
	uint64_t serial = reader->object->facts.id.serial;
	struct audit_job *own;

	if (!needs_hashing(reader) || !reader_has_all(reader) ||
	    atomic_exchange(slot_of(reader), serial) == serial)
		return;
	own = must_zalloc(sizeof(*own));
	job_add(&own->job, end_job);
	task_init(&own->task, this_loop, run_job);
	own->reader.fill.task = &own->task;
	own->load.task = &own->task;
	own->reader.is_audit = true;
	reader_open(&own->reader, request_get(reader->request), reader->record,
		    reader->object);
	reader_hold(&own->reader);
	begin_hashing(&own->audit, &own->reader);
	task_post(&own->task);
}
