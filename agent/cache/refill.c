// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "cache/refill.h"
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "http/identity.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "http/vary.h"
#include "io/loop.h"
#include "request/job.h"
#include "request/request.h"
#include "store/blob.h"
#include "store/memory.h"
#include "upstream/balancer.h"
#include "upstream/prefix.h"
#include "upstream/upstream.h"

struct refill {
	struct cache_lock lock;
	struct task task;
	struct job job;
	struct request *request;
	struct blob *record;
	const struct object *object;
	struct store_writer writer;
	bool has_begun;
};

static void destroy(struct refill *refill, enum fill_state state)
{
	lock_release(&refill->lock);
	writer_finish(&refill->writer, state);
	upstream_free(refill->writer.upstream);
	task_cancel(&refill->task);
	job_remove(&refill->job);
	blob_put(refill->record);
	request_put(refill->request);
	free(refill);
}

static void cancel(struct job *job, bool is_forced)
{
	struct refill *refill = container_of(job, struct refill, job);

	if (is_forced || fill_retire(refill->writer.fill))
		destroy(refill, FILL_BROKEN);
}

/* It was broken off once already. Now its readers wait, and nobody joins them. */
static bool keeps_waiting(struct task *task)
{
	struct refill *refill = container_of(task, struct refill, task);

	if (!refill->has_begun || fill_retire(refill->writer.fill))
		return false;
	lock_set_fill(&refill->lock, NULL);
	return true;
}

static struct str validator_of(const struct http_head *head)
{
	return http_strong_validator(head, clock_now() / NS_PER_S);
}

static bool is_coded_alike(const struct http_head *a, const struct http_head *b)
{
	return str_same(http_only(a, FIELD_CONTENT_ENCODING),
			http_only(b, FIELD_CONTENT_ENCODING));
}

/* With no validator, it is the operator's word that the object can't change. */
static bool is_same_version(const struct refill *refill,
			    const struct http_head *head, uint64_t length)
{
	struct http_head stored;

	if (length != LENGTH_UNKNOWN && length != refill->object->facts.length)
		return false;
	object_parse_head(refill->object, &stored);
	if (!admit_is_resumable(refill->request, &stored) ||
	    !is_coded_alike(head, &stored))
		return false;
	if (request_is_checked(refill->request))
		return http_name_same_body(head, &stored);
	if (!validator_of(&stored).len)
		return length != LENGTH_UNKNOWN;
	return str_equal(validator_of(&stored), validator_of(head));
}

static enum fill_state drop_changed(struct refill *refill)
{
	if (http_has(&refill->request->head, FIELD_AUTHORIZATION))
		return FILL_BROKEN;
	stat_inc(STAT_version_changes);
	cache_drop(refill->lock.key, refill->writer.id, false);
	return FILL_CHANGED;
}

/*
 * Only a strong ETag shows that this request's answer is the public one. With a
 * date it could be a private one that is as old, and as long.
 */
static bool may_be_other_page(const struct refill *refill, enum stat_id reason,
			      const struct http_freshness *freshness)
{
	return refill->object->facts.freshness.lifetime &&
	       !object_is(refill->object, OBJECT_STRONG_ETAG) &&
	       (!freshness->lifetime || reason == STAT_unstored_private ||
		reason == STAT_unstored_no_store);
}

/* For the same reason, a visitor's range can't complete a static copy. */
static bool lacks_probe(const struct refill *refill)
{
	return object_stamp(refill->object).is_static &&
	       !object_is(refill->object, OBJECT_STRONG_ETAG) &&
	       !refill->writer.upstream->voucher.stamp.is_static;
}

static enum fill_state take_head(struct refill *refill)
{
	struct store_writer *writer = &refill->writer;
	const struct http_head *head = &writer->upstream->head;
	struct http_freshness freshness;
	struct http_range range;
	enum stat_id reason;
	bool is_only_way;
	uint64_t length;

	if (head->status == 404 || head->status == 410 || head->status == 416 ||
	    (head->status > 300 && head->status < 400))
		return drop_changed(refill);
	/* Any other refusal may be of this one client. */
	if (head->status != 200 && head->status != 206)
		return FILL_LAPSED;
	if (!admit_read_extent(head, &range, &length))
		return FILL_BROKEN;
	if (!is_same_version(refill, head, length) ||
	    !stamped_is_same_version(writer->upstream, refill->object) ||
	    (writer->is_kept && admit_is_forbidden(writer->upstream)) ||
	    lacks_probe(refill))
		return drop_changed(refill);
	if (range.start > writer->start || range.end <= writer->start)
		return FILL_BROKEN;
	reason = admit_judge(writer->upstream, clock_now(), &freshness);
	if (may_be_other_page(refill, reason, &freshness))
		return FILL_LAPSED;
	if (request_is_checked(refill->request) && reason != ADMITTED) {
		writer->is_kept = false;
		lock_set_fill(&refill->lock, NULL);
	}

	writer->offset = range.start;
	/* If every hole would cost all of this, it is read once and to its end. */
	is_only_way = head->status == 200 ||
		      upstream_request_keeps_range(refill->request);
	writer->end =
		MIN(is_only_way ? writer->length : writer->end, range.end);
	fill_begin(writer->fill, writer->end, head->status, is_only_way);
	if (!writer->is_kept &&
	    (reason == ADMITTED || (reason == STAT_unstored_personal &&
				    object_stamp(refill->object).is_static))) {
		writer->is_kept = true;
		lock_set_fill(&refill->lock, writer->fill);
	}
	if (writer->is_kept && refill->request->named_hash.kind)
		cache_set_verified(refill->lock.key, writer->id, false);
	if (writer->is_kept && object_is_stamped(refill->object))
		cache_set_digest(refill->lock.key, writer->id, NULL);
	refill->has_begun = true;
	return FILL_RUNNING;
}

static bool may_be_replica(const struct refill *refill,
			   const struct http_head *stored)
{
	const struct upstream *up = refill->writer.upstream;

	return refill->request->has_backends &&
	       refill->writer.length != LENGTH_UNKNOWN &&
	       balancer_may_be_replica(stored, &up->head) &&
	       stamped_is_same_version(up, refill->object) &&
	       !admit_is_forbidden(up);
}

/* The bytes will show whether it is the same body, so the head need only fit. */
static enum fill_state take_replayed_head(struct refill *refill)
{
	struct store_writer *writer = &refill->writer;
	const struct http_head *head = &writer->upstream->head;
	struct http_head stored;
	struct http_range range;
	uint64_t length;

	object_parse_head(refill->object, &stored);
	if (head->status != stored.status ||
	    !admit_read_extent(head, &range, &length))
		return FILL_BROKEN;
	if ((writer->length != LENGTH_UNKNOWN && length != writer->length) ||
	    (http_contradicts(head, &stored) &&
	     !may_be_replica(refill, &stored)) ||
	    !is_coded_alike(head, &stored))
		return FILL_CHANGED;
	fill_begin(writer->fill, writer->end, head->status, true);
	refill->has_begun = true;
	return FILL_RUNNING;
}

static enum fill_state await_head(struct refill *refill)
{
	enum upstream_event event;
	struct str data;

	do
		event = upstream_next(refill->writer.upstream, &data);
	while (event == UPSTREAM_INTERIM);

	if (event == UPSTREAM_WAIT)
		return FILL_ASKING;
	if (event != UPSTREAM_HEAD)
		return FILL_BROKEN;
	return refill->writer.prefix ? take_replayed_head(refill) :
				       take_head(refill);
}

static void run(struct task *task)
{
	struct refill *refill = container_of(task, struct refill, task);
	enum fill_state state = refill->has_begun ? FILL_RUNNING :
						    await_head(refill);
	enum writer_result result;

	if (state == FILL_ASKING)
		return;
	if (state == FILL_RUNNING) {
		result = writer_run(&refill->writer, task);
		if (result == WRITER_WAIT)
			return;
		state = result == WRITER_COMPLETE ? FILL_COMPLETE : FILL_BROKEN;
	}
	destroy(refill, state);
}

static void put_range(struct buf *out, struct edits *edits,
		      const struct refill *refill)
{
	const struct store_writer *writer = &refill->writer;
	const struct request *request = refill->request;
	struct http_head stored;

	object_parse_head(refill->object, &stored);
	edits->version = balancer_version(&stored);
	if (upstream_request_keeps_range(request)) {
		edits->skip &= ~(FIELD(RANGE) | FIELD(IF_RANGE));
		return;
	}
	buf_add(out, STR("Range: bytes="));
	buf_add_number(out, writer->start);
	buf_add_char(out, '-');
	buf_add_number(out, writer->end - 1);
	buf_add(out, STR("\r\n"));
	if (validator_of(&stored).len)
		http_put_field(out, STR("If-Range"), validator_of(&stored));
}

static void ask(struct refill *refill, bool is_for_rest)
{
	struct edits edits = {
		.skip = HTTP_CACHE_CONDITIONS | FIELD(RANGE) | FIELD(IF_RANGE),
		.is_for_cache = true,
		.may_use_sources = true,
		.is_for_rest = is_for_rest,
	};
	struct store_writer *writer = &refill->writer;
	struct buf extra = {};

	if (!writer->prefix)
		put_range(&extra, &edits, refill);
	/* The request's own codings might bring another variant. */
	if (http_put_selecting_codings(&extra, object_part(refill->object,
							   PART_SELECTOR)))
		edits.skip |= FIELD(ACCEPT_ENCODING);
	edits.extra = buf_str(&extra);
	writer->upstream =
		upstream_start(refill->request, &edits, &refill->task);
	writer->upstream->keeps_waiting = keeps_waiting;
	writer->upstream->is_for_one_client = writer->prefix;
	buf_free(&extra);
	stat_inc(writer->prefix ? STAT_bodies_replayed : STAT_slice_fetches);
	task_post(&refill->task);
}

/* A published body may have been given new validators since it was opened. */
static void choose_object(struct refill *refill, struct reader *reader)
{
	const struct request *request = reader->request;
	struct blob *record = memory_find(request->key, request->hash);
	const struct object *now =
		record_find_body(record, reader->object->facts.id);

	refill->record = reader->record;
	refill->object = reader->object;
	if (!now || !object_is_stamped(now) ||
	    now->facts.length != reader->object->facts.length)
		return;
	refill->record = record;
	refill->object = now;
	reader->digest = object_stamp(now).digest;
}

static struct refill *create(struct reader *reader, struct http_range range)
{
	struct refill *refill = must_zalloc(sizeof(*refill));
	struct request *request = reader->request;
	const struct object *object;
	struct store_writer *writer = &refill->writer;

	choose_object(refill, reader);
	object = refill->object;
	task_init(&refill->task, this_loop, run);
	refill->lock.key = request->key;
	refill->lock.hash = request->hash;
	refill->lock.scope = object_part(object, PART_SCOPE);
	*writer = (struct store_writer){
		.lock = &refill->lock,
		.id = object->facts.id,
		.labels = { request->key, object_part(object, PART_TAGS) },
		.start = range.start,
		.end = range.end,
		.length = object->facts.length,
		.is_resumable = true,
		.keeps_fragments = upstream_request_keeps_range(request),
	};
	writer_open(writer, &refill->task);

	/* What one user is sent is not for all, unless its head says so. */
	writer->is_kept = request_is_checked(request) ||
			  request_sender(request) != SENDER_PERSONAL;
	if (writer->is_kept)
		refill->lock.fill = writer->fill;
	return refill;
}

static void launch(struct refill *refill, struct reader *reader)
{
	job_add(&refill->job, cancel);
	refill->request = request_get(reader->request);
	blob_get(refill->record);
	fill_attach(refill->writer.fill, &reader->fill);
	ask(refill, reader->used_until);
}

bool refill_start(struct reader *reader, struct http_range range, uint64_t at,
		  bool is_direct)
{
	struct refill *refill = create(reader, range);

	refill->writer.is_direct = is_direct;
	if (lock_join_fill(refill->lock.hash, refill->writer.id, at,
			   &reader->fill, &refill->lock)) {
		writer_finish(&refill->writer, FILL_BROKEN);
		free(refill);
		return false;
	}
	launch(refill, reader);
	return true;
}

void refill_replay(struct reader *reader, struct prefix *prefix)
{
	struct http_range rest = { prefix_length(prefix),
				   reader->object->facts.length };
	struct refill *refill = create(reader, rest);

	refill->writer.prefix = prefix;
	refill->writer.is_resumable = false;
	refill->writer.is_kept = false;
	refill->lock.fill = NULL;
	lock_acquire(&refill->lock, NULL, NULL);
	launch(refill, reader);
}
