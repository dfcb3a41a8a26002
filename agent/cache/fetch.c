// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/compare.h"
#include "cache/fetch.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "http/identity.h"
#include "http/policy.h"
#include "http/range.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "io/loop.h"
#include "request/job.h"
#include "request/outages.h"
#include "request/published.h"
#include "request/request.h"
#include "request/verifier.h"
#include "spread/stamp.h"
#include "store/store.h"
#include "upstream/vouch.h"

/* A page that only its fetcher can have is kept so long after its last use. */
#define PERSONAL_HOLD_NS (60 * NS_PER_S)

struct fetch {
	struct cache_lock lock;
	struct task task;
	struct job job;
	struct request *request;
	struct leader *leader;
	struct fetch_report *report;
	struct upstream *upstream;
	struct blob *old_record;
	const struct object *previous; /* what was stored; may be NULL */
	const struct object *old; /* that, unless the request can't have it */
	int64_t asked;
	struct upstream_request sent;
	bool is_background;
	bool is_growing; /* see may_become_download() */
	bool is_duplicate; /* @old came in meanwhile, and is the same body */
	bool is_asking; /* a head is still to come */
	bool is_written; /* all of the body, so only its digest is awaited */
	bool has_asked_whole; /* again, having been given a range to compare */
	struct body_name sought;
	struct comparison comparison;
	struct admission admission;
	struct store_writer writer;
	struct blob *record; /* once the object has been announced */
};

static __thread struct free_list free_fetches = {
	.size = sizeof(struct fetch),
	.limit = 256,
};

static void end_report(const struct fetch *fetch, enum fill_state state)
{
	struct fetch_report *report = fetch->report;

	if (fetch->writer.fill && state != FILL_COMPLETE)
		report->status = 0;
	report->is_stored = state == FILL_COMPLETE && fetch->writer.is_kept;
	report->is_unchanged = !fetch->writer.fill &&
			       (fetch->record || report->status == 304);
	report->has_ended = true;
	task_post(report->task);
}

static void destroy(struct fetch *fetch, enum fill_state state)
{
	if (fetch->report)
		end_report(fetch, state);
	lock_release(&fetch->lock);
	writer_finish(&fetch->writer, state);
	compare_end(&fetch->comparison);
	upstream_free(fetch->upstream);
	task_cancel(&fetch->task);
	job_remove(&fetch->job);
	buf_free(&fetch->admission.text);
	blob_put(fetch->record);
	blob_put(fetch->old_record);
	request_put(fetch->request);
	free_list_put(&free_fetches, fetch);
}

/* Returns the leader, if there still is one, for the details to be added. */
static struct leader *answer(struct fetch *fetch, enum answer kind)
{
	struct leader *leader = fetch->leader;

	if (!leader)
		return NULL;
	fetch->leader = NULL;
	leader->fetch = NULL;
	leader->answer = kind;
	leader->status = kind == ANSWER_FAILED ? 0 :
						 fetch->upstream->head.status;
	task_post(leader->task);
	return leader;
}

static void release(struct fetch *fetch, enum wait_end end)
{
	struct wait_result result = { .end = end,
				      .status = fetch->upstream->head.status };

	if (end == WAIT_GO_ALONE && !request_sender(fetch->request))
		result.end = WAIT_IF_ANONYMOUS;
	lock_wake(&fetch->lock, result);
}

/* Others share a failure only if they would have gone to the same place. */
static void report_failure(struct fetch *fetch, struct failure failure)
{
	struct wait_result result = { .end = WAIT_GO_ALONE,
				      .failure = failure };
	struct leader *leader = answer(fetch, ANSWER_FAILED);

	if (leader)
		leader->failure = failure;
	if (request_key_names_origin(fetch->request) &&
	    (failure.kind == FAIL_DNS || failure.kind == FAIL_CONNECT_TIMEOUT ||
	     failure.kind == FAIL_CONNECT ||
	     failure.kind == FAIL_ORIGIN_TIMEOUT))
		result.end = WAIT_FAILED;
	lock_wake(&fetch->lock, result);
}

static void drop_old(struct fetch *fetch)
{
	if (fetch->old)
		cache_drop(fetch->lock.key, fetch->old->facts.id, false);
}

/* Those who wait can't have it yet, but can once it has proved to be large. */
static bool may_become_download(const struct fetch *fetch)
{
	const struct draft *draft = &fetch->admission.draft;

	return fetch->writer.fill && draft->facts.length == LENGTH_UNKNOWN &&
	       draft->facts.flags & OBJECT_STRONG_ETAG &&
	       !draft_was_public(draft);
}

static void note_growth(struct fetch *fetch)
{
	if (!fetch->is_growing || fetch->writer.offset < REUSE_DOWNLOAD_MIN)
		return;
	fetch->is_growing = false;
	cache_mark_large(&fetch->lock, fetch->writer.id);
	release(fetch, WAIT_LOOK_AGAIN);
}

/* Hands the drafted object to the leader, and to the cache if @is_shared. */
static void announce(struct fetch *fetch, bool is_shared)
{
	const struct draft *draft = &fetch->admission.draft;
	struct leader *leader;
	bool is_stored = false;

	if (fetch->writer.fill)
		stamped_compare(&fetch->admission, fetch->upstream,
				fetch->previous);
	if (fetch->writer.has_given_up && !fetch->writer.is_resumable)
		is_shared = false;
	if (is_shared) {
		fetch->record = cache_commit(&fetch->lock, fetch->request,
					     draft, &is_stored);
		if (is_stored || (fetch->writer.fill &&
				  !upstream_is_sloppy(fetch->upstream)))
			stat_inc(is_stored ? STAT_stored :
					     STAT_unstored_overtaken);
	} else {
		fetch->record = record_of(fetch->request->key, draft, 1);
	}
	fetch->writer.is_kept = is_stored;
	if (is_stored)
		stamped_report(&fetch->admission, fetch->upstream, 0);
	if (is_stored && fetch->writer.is_proven)
		store_use(fetch->record);
	if (!fetch->record) {
		report_failure(fetch, failure_of(FAIL_OVERLOAD));
		return;
	}
	leader = answer(fetch, ANSWER_OBJECT);
	if (leader) {
		leader->record = blob_get(fetch->record);
		leader->is_stored = is_stored;
		leader->is_duplicate = fetch->is_duplicate;
		buf_free(&leader->own_fields);
		if (fetch->writer.fill && request_is_checked(fetch->request))
			admit_put_own_fields(&leader->own_fields,
					     fetch->upstream);
		else if (fetch->upstream->head.present & ADMIT_PERSONAL_FIELDS)
			http_put_fields(&leader->own_fields,
					&fetch->upstream->head,
					~ADMIT_PERSONAL_FIELDS);
	}
	fetch->is_growing = is_stored && may_become_download(fetch);
	if (!fetch->is_growing)
		release(fetch, is_shared ? WAIT_LOOK_AGAIN : WAIT_GO_ALONE);
}

/* Does a response that is unstorable for @reason invalidate the stored one? */
static bool invalidates_old(const struct fetch *fetch, enum stat_id reason)
{
	unsigned int status = fetch->upstream->head.status;

	return status < 500 && status != 206 && status != 412 &&
	       status != 416 && status != 429 &&
	       reason != STAT_unstored_cookie &&
	       reason != STAT_unstored_personal &&
	       reason != STAT_unstored_partial &&
	       !request_is_checked(fetch->request) &&
	       !http_has(&fetch->request->head, FIELD_AUTHORIZATION);
}

/* Drafts @object as the response's head leaves it; see admit_update(). */
static enum stat_id update(struct fetch *fetch, const struct object *object)
{
	struct http_head head;

	object_parse_head(object, &head);
	if (http_contradicts(&fetch->upstream->head, &head) ||
	    !stamped_is_renewed(fetch->upstream, object))
		return STAT_unstored_too_large;
	return admit_update(&fetch->admission, fetch->upstream, fetch->asked,
			    object);
}

/* An update that may not be stored gives no lifetime, whatever it says. */
static bool is_approved(struct fetch *fetch, const struct object *object,
			enum stat_id reason)
{
	const struct upstream *up = fetch->upstream;
	enum reuse_lifetime restated = LIFETIME_NONE;
	struct http_freshness own = {};

	if (reason == STAT_unstored_too_large)
		return false;
	if (reason == ADMITTED)
		admit_judge(up, fetch->asked, &own);
	if (own.lifetime)
		restated = object_was_public(object) ||
					   !http_has(&up->head, FIELD_AGE) ?
				   LIFETIME_GIVEN :
				   LIFETIME_BORROWED;
	return reuse_is_approved(fetch->request, &fetch->admission.draft,
				 restated);
}

/* One sender's fields must not get into the head that another is given. */
static bool may_store_update(struct fetch *fetch, const struct object *object,
			     enum stat_id reason)
{
	return reason == ADMITTED &&
	       (draft_was_public(&fetch->admission.draft) ||
		!admit_is_anothers(fetch->request, object));
}

static void take_not_modified(struct fetch *fetch)
{
	enum stat_id reason = update(fetch, fetch->old);

	if (!is_approved(fetch, fetch->old, reason)) {
		if (reason == STAT_unstored_too_large)
			drop_old(fetch);
		answer(fetch, ANSWER_FETCH_ANEW);
		return;
	}
	stat_add(STAT_not_modified, !fetch->report);
	if (reason != ADMITTED && invalidates_old(fetch, reason))
		drop_old(fetch);
	announce(fetch, may_store_update(fetch, fetch->old, reason));
}

static void pass_to_leader(struct fetch *fetch)
{
	struct leader *leader;

	release(fetch, WAIT_GO_ALONE);
	leader = answer(fetch, ANSWER_UPSTREAM);
	if (!leader)
		return;
	leader->upstream = fetch->upstream;
	upstream_hand_over(fetch->upstream, leader->task);
	fetch->upstream = NULL;
}

/* RFC 9111 section 4.3.5 */
static void learn_from_head(struct fetch *fetch)
{
	const struct http_head *head = &fetch->upstream->head;
	uint64_t validators = head->present &
			      (FIELD(ETAG) | FIELD(LAST_MODIFIED));
	struct http_head stored;
	bool is_stored;

	if (head->status != 200 || !fetch->old ||
	    object_is_stamped(fetch->old) ||
	    fetch->upstream->voucher.stamp.epoch)
		return;
	object_parse_head(fetch->old, &stored);
	if (fetch->old->facts.status != 200 || validators & ~stored.present ||
	    http_contradicts(head, &stored) ||
	    (http_has(head, FIELD_CONTENT_LENGTH) &&
	     head->content_length != fetch->old->facts.length))
		drop_old(fetch);
	else if (validators &&
		 admit_update(&fetch->admission, fetch->upstream, fetch->asked,
			      fetch->old) == ADMITTED &&
		 is_approved(fetch, fetch->old, ADMITTED) &&
		 may_store_update(fetch, fetch->old, ADMITTED))
		blob_put(cache_commit(&fetch->lock, fetch->request,
				      &fetch->admission.draft, &is_stored));
}

/* Is it what an origin says when a range is not the one that was signed? */
static bool may_refuse_range(unsigned int status)
{
	return status == 400 || status == 401 || status == 403;
}

static void decline(struct fetch *fetch, enum stat_id reason)
{
	unsigned int status = fetch->upstream->head.status;
	bool is_wrong_range =
		fetch->sent.is_widened &&
		(status == 206 || status == 416 || may_refuse_range(status) ||
		 http_has(&fetch->upstream->head, FIELD_CONTENT_RANGE));

	stat_inc(reason);
	fetch->request->unstored = reason;
	/* One client's credentials say nothing of the next one's. */
	if (request_is_checked(fetch->request) && status / 100 == 4) {
		release(fetch, WAIT_LOOK_AGAIN);
		pass_to_leader(fetch);
		return;
	}
	if (!is_wrong_range && invalidates_old(fetch, reason))
		drop_old(fetch);
	if (status < 500 && status != 412 && status != 416 &&
	    (is_wrong_range || lock_was_awaited(&fetch->lock)))
		cache_mark_unstorable(&fetch->lock, fetch->request);
	if (is_wrong_range) {
		release(fetch, WAIT_GO_ALONE);
		answer(fetch, ANSWER_ASK_AS_IS);
	} else {
		pass_to_leader(fetch);
	}
}

static void begin_body(struct fetch *fetch)
{
	const struct draft *draft = &fetch->admission.draft;
	struct http_range range = fetch->admission.range;
	unsigned int status = fetch->upstream->head.status;
	struct store_writer *writer = &fetch->writer;

	*writer = (struct store_writer){
		.lock = &fetch->lock,
		.upstream = fetch->upstream,
		.id = draft->facts.id,
		.labels = { fetch->request->key, draft->parts[PART_TAGS] },
		.offset = range.start,
		.start = range.start,
		.end = range.end,
		.length = draft->facts.length,
		.is_kept = true,
		.is_resumable = draft->facts.flags & OBJECT_RESUMABLE,
		.keeps_fragments = upstream_request_keeps_range(fetch->request),
		.is_proven = fetch->writer.is_proven,
		.is_eager = fetch->is_background,
		.will_end = fetch->report,
	};
	if (fetch->upstream->spool.is_last) {
		/* It has come and been hashed, so it is kept even if nobody reads. */
		fetch->admission.draft.facts.flags &= ~OBJECT_UNHASHED;
		writer->is_eager = true;
	} else if (fetch->admission.stamp.epoch && !range.start &&
		   range.end == draft->facts.length) {
		writer->digester = verifier_new_digester(
			fetch->request, range.end, &fetch->task);
	}
	writer_open(writer, &fetch->task);
	fill_begin(writer->fill, range.end, status,
		   !writer->is_resumable ||
			   (status == 200 &&
			    http_has(&fetch->request->head, FIELD_RANGE)));
	lock_set_fill(&fetch->lock, writer->fill);
	if (fetch->leader)
		fill_attach(writer->fill, fetch->leader->reader);
}

static bool old_stands_in(const struct fetch *fetch)
{
	return fetch->old && !object_is_stamped(fetch->old) &&
	       http_status_is_failure(fetch->upstream->head.status) &&
	       (fetch->is_background ||
		reuse_decide(fetch->request, fetch->old, TRIP_FAILED) ==
			REUSE_ON_ERROR);
}

static bool is_same_download(const struct upstream *up,
			     const struct object *object)
{
	struct stamp stamp = object_stamp(object);
	struct http_head stored;
	struct http_range range;
	uint64_t length;

	if (object_is(object, OBJECT_INLINE) || object->facts.status != 200 ||
	    !admit_read_extent(&up->head, &range, &length) ||
	    length != object->facts.length ||
	    stamp.mark != up->voucher.stamp.mark ||
	    !stamped_is_same_version(up, object))
		return false;
	object_parse_head(object, &stored);
	return !http_contradicts(&up->head, &stored) &&
	       str_equal(http_strong_etag(&stored),
			 http_strong_etag(&up->head)) &&
	       str_same(http_only(&stored, FIELD_CONTENT_ENCODING),
			http_only(&up->head, FIELD_CONTENT_ENCODING));
}

/* Are both public, so that the origin would have given either to anyone? */
static bool is_as_good(struct fetch *fetch, const struct object *duplicate,
		       enum reuse reuse)
{
	const struct upstream *up = fetch->upstream;
	struct http_freshness own;

	return reuse_is_allowed(reuse) && reuse != REUSE_WHILE_REVALIDATING &&
	       object_was_public(duplicate) &&
	       !(up->head.present & ADMIT_PERSONAL_FIELDS) &&
	       admit_judge(up, fetch->asked, &own) == ADMITTED && own.lifetime;
}

/*
 * Has another request brought this body since we asked? Then it need not cross
 * the link again. With the same strong ETag, the head is as good as a 304.
 */
static bool take_duplicate(struct fetch *fetch)
{
	struct request *request = fetch->request;
	const struct http_head *head = &fetch->upstream->head;
	struct blob *record = memory_find(request->key, request->hash);
	const struct object *duplicate;
	enum stat_id reason;
	enum reuse reuse;

	if (record == fetch->old_record ||
	    (head->status != 200 && head->status != 206))
		return false;
	duplicate = record_match(record, request).object;
	if (!duplicate ||
	    (fetch->previous &&
	     body_id_equal(duplicate->facts.id, fetch->previous->facts.id)) ||
	    !is_same_download(fetch->upstream, duplicate))
		return false;
	reuse = reuse_decide(request, duplicate, TRIP_NONE);
	if (reuse_is_refused(reuse))
		return false;
	if (!http_strong_etag(head).len) {
		if (!is_as_good(fetch, duplicate, reuse))
			return false;
		stat_inc(STAT_duplicates_dropped);
		answer(fetch, ANSWER_LOOK_AGAIN);
		return true;
	}
	reason = update(fetch, duplicate);
	if (!is_approved(fetch, duplicate, reason)) {
		buf_free(&fetch->admission.text);
		return false;
	}
	stat_inc(STAT_duplicates_dropped);
	fetch->is_duplicate = true;
	announce(fetch, may_store_update(fetch, duplicate, reason));
	return true;
}

/* Two senders' pages would otherwise replace each other at every request. */
static bool would_displace_personal(const struct fetch *fetch)
{
	const struct object *held = fetch->previous;
	struct http_head stored;

	if (!held || !held->facts.fetcher || object_was_public(held) ||
	    held->facts.fetcher == request_sender(fetch->request) ||
	    draft_was_public(&fetch->admission.draft) || fetch->is_background ||
	    fetch->upstream->voucher.stamp.epoch ||
	    fetch->asked - held->facts.stored > PERSONAL_HOLD_NS ||
	    reuse_decide(fetch->request, held, TRIP_NONE) != REUSE_PERSONAL)
		return false;
	object_parse_head(held, &stored);
	return !http_contradicts(&fetch->upstream->head, &stored);
}

/* An origin may send less of a range than was asked for (RFC 9110 15.3.7). */
static bool is_capped(const struct fetch *fetch)
{
	uint64_t length = fetch->admission.draft.facts.length;
	uint64_t end = fetch->admission.range.end;
	struct http_ranges asked;

	if (fetch->upstream->head.status != 206 || end == length)
		return false;
	/* Whole slices can be stored, and the next ones asked for. */
	if (end % SLICE_SIZE == 0 &&
	    !upstream_request_keeps_range(fetch->request))
		return false;
	if (fetch->sent.is_widened)
		return true;
	return http_ranges_parse(http_only(&fetch->request->head, FIELD_RANGE),
				 length, &asked) == RANGES_SOME &&
	       end < asked.items[0].end;
}

/* The copy's head is updated for this client alone, and nothing is stored. */
static bool take_approval(struct fetch *fetch, const struct object *object)
{
	const struct upstream *up = fetch->upstream;
	struct leader *leader = fetch->leader;
	struct http_head stored;

	object_parse_head(object, &stored);
	if (!http_approves(&up->head, &fetch->request->head, &stored,
			   object->facts.length) ||
	    admit_is_mislabelled(&up->head, object->facts.length) ||
	    reuse_decide(fetch->request, object, TRIP_APPROVED) !=
		    REUSE_APPROVED)
		return false;
	if (admit_update(&fetch->admission, up, fetch->asked, object) ==
	    STAT_unstored_too_large) {
		buf_free(&fetch->admission.text);
		return false;
	}
	stat_inc(STAT_checks_approved);
	fetch->is_duplicate = up->head.status != 304 && !fetch->sent.is_head;
	announce(fetch, false);
	/* That is what a HEAD's approval comes to, in logs and counters. */
	if (leader && fetch->sent.is_head)
		leader->status = 304;
	return true;
}

/* Returns false if the response is to be taken as a miss's. */
static bool take_checked_head(struct fetch *fetch)
{
	struct request *request = fetch->request;
	unsigned int status = fetch->upstream->head.status;
	const struct object *held;

	if (fetch->sent.is_head ||
	    (fetch->sent.is_validation && status == 304)) {
		if (!take_approval(fetch, fetch->old))
			answer(fetch,
			       status / 100 == 2 || !fetch->sent.is_head ?
				       ANSWER_FETCH_ANEW :
				       ANSWER_CHECK_BY_GET);
		return true;
	}
	/* A body that is held, or is coming in, need not cross the link again. */
	held = record_match(memory_find(request->key, request->hash), request)
		       .object;
	if (status == 304 || !held || object_is(held, OBJECT_INLINE) ||
	    !take_approval(fetch, held))
		return false;
	stat_inc(STAT_duplicates_dropped);
	return true;
}

static void take_response(struct fetch *fetch)
{
	enum stat_id reason = STAT_unstored_status;

	if (!old_stands_in(fetch) &&
	    !(fetch->sent.is_widened &&
	      may_refuse_range(fetch->upstream->head.status)))
		reason = admit_response(&fetch->admission, fetch->upstream,
					fetch->asked);
	if (reason == ADMITTED && is_capped(fetch))
		reason = STAT_unstored_partial;
	if (reason == ADMITTED && would_displace_personal(fetch))
		reason = STAT_unstored_personal;
	if (reason == ADMITTED)
		begin_body(fetch);
	else
		decline(fetch, reason);
}

/* Those who have a silent poll or stream keep it, and nobody else joins them. */
static bool keeps_waiting(struct task *task)
{
	struct fetch *fetch = container_of(task, struct fetch, task);
	struct store_writer *writer = &fetch->writer;

	if (!writer->fill && fetch->old &&
	    reuse_decide(fetch->request, fetch->old, TRIP_FAILED) ==
		    REUSE_ON_ERROR)
		return false;
	lock_wake(&fetch->lock, (struct wait_result){ .end = WAIT_GO_ALONE });
	if (!writer->fill)
		return fetch->leader;
	/* A download is better broken off, and resumed. */
	if (writer->is_resumable || fill_retire(writer->fill))
		return false;
	writer_stop_storing(writer);
	return true;
}

static void await_upstream(struct fetch *fetch)
{
	fetch->upstream->keeps_waiting = keeps_waiting;
	fetch->is_asking = true;
	task_post(&fetch->task);
}

static void send_request(struct fetch *fetch, struct match match,
			 const struct body_name *sought, bool wants_whole)
{
	fetch->old = match.object;
	fetch->asked = clock_now();
	fetch->upstream = upstream_request_send(&fetch->sent, fetch->request,
						&match, sought, wants_whole,
						&fetch->task);
	await_upstream(fetch);
}

/* With no conditions. Unless it @compares, the answer is taken as any miss's. */
static void ask_again(struct fetch *fetch, bool compares)
{
	buf_free(&fetch->admission.text);
	upstream_free(fetch->upstream);
	fetch->has_asked_whole = true;
	if (!compares)
		fetch->sought = (struct body_name){};
	send_request(fetch, (struct match){}, &fetch->sought,
		     compares || fetch->is_background);
}

/* A copy whose bytes do for the response, or NULL. It is only lent. */
static const struct object *find_same_body(const struct fetch *fetch)
{
	const struct request *request = fetch->request;
	const struct blob *record = memory_find(request->key, request->hash);
	const struct object *held =
		record ? record_match(record, request).object : fetch->previous;

	return held && stamped_can_lend_body(fetch->upstream, held) ? held :
								      NULL;
}

static bool has_sought_body(const struct fetch *fetch)
{
	return fetch->upstream->head.content_length == fetch->sought.size &&
	       digest_equal(&fetch->upstream->voucher.stamp.digest,
			    &fetch->sought.digest);
}

/*
 * Answers with the response's head, which is complete, and a body that does not
 * come with it: that of @held, or else one that can be fetched by range or that
 * the leader has no need of. Returns false if there is none of these.
 */
static bool take_head_alone(struct fetch *fetch, const struct object *held,
			    unsigned int status)
{
	struct upstream *up = fetch->upstream;
	struct admission *admission = &fetch->admission;
	enum stat_id reason = admit_head(admission, up, fetch->asked, held);
	uint32_t flags = admission->draft.facts.flags;
	bool has_body = held || (flags & OBJECT_RESUMABLE &&
				 flags & OBJECT_STRONG_ETAG);

	if (!has_body && !has_sought_body(fetch)) {
		buf_free(&admission->text);
		return false;
	}
	stat_add(STAT_bodies_unchanged, !!held);
	stamped_compare(admission, up, fetch->previous);
	if (reason != ADMITTED && invalidates_old(fetch, reason))
		drop_old(fetch);
	up->head.status = status;
	announce(fetch, has_body && reason == ADMITTED);
	return true;
}

/* A parent's 304 that goes by the digest is as good as its whole response. */
static void take_same_body(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;
	struct body_name name = { up->voucher.field.stamp.digest,
				  up->voucher.field.size };

	if (stamped_complete_head(up, fetch->old, &name) &&
	    take_head_alone(fetch, find_same_body(fetch), 304))
		stat_inc(STAT_not_modified);
	else
		ask_again(fetch, false);
}

static void take_compared(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;
	bool has_bytes = up->spool.is_last;
	struct http_freshness unused;
	const struct object *held;

	if (upstream_is_sloppy(up) ||
	    !stamped_complete_head(up, NULL, &fetch->comparison.found)) {
		ask_again(fetch, false);
		return;
	}
	held = find_same_body(fetch);
	if (held || !has_bytes ||
	    admit_judge(up, fetch->asked, &unused) != ADMITTED) {
		if (take_head_alone(fetch, held, 200))
			return;
	}
	if (has_bytes)
		take_response(fetch);
	else
		ask_again(fetch, false);
}

/* Returns false while it has to wait. */
static bool await_comparison(struct fetch *fetch)
{
	if (!fetch->leader && !fetch->is_background &&
	    !lock_has_waiters(&fetch->lock))
		return true;
	switch (compare_run(&fetch->comparison, fetch->upstream)) {
	case COMPARE_WAIT:
		return false;
	case COMPARE_HASHED:
		take_compared(fetch);
		break;
	case COMPARE_LONGER:
		if (fetch->comparison.has_lost_bytes)
			ask_again(fetch, false);
		else
			take_response(fetch);
		break;
	default:
		report_failure(fetch, fetch->upstream->failure);
	}
	return true;
}

/* Returns false if the response is to be taken as it is. */
static bool try_comparing(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;

	if (!compare_is_worthwhile(up, &fetch->sought))
		return false;
	if (up->head.status == 200)
		return compare_begin(&fetch->comparison, up, &fetch->sought);
	if (fetch->has_asked_whole ||
	    upstream_request_keeps_range(fetch->request))
		return false;
	ask_again(fetch, true);
	return true;
}

static void take_head(struct fetch *fetch)
{
	const struct upstream *up = fetch->upstream;

	if (fetch->report)
		fetch->report->status = up->head.status;
	if (!http_status_is_failure(up->head.status))
		outage_note_answer(fetch->request);
	if (fetch->request->head.method == METHOD_HEAD) {
		learn_from_head(fetch);
		pass_to_leader(fetch);
	} else if (request_is_checked(fetch->request)) {
		if (!take_checked_head(fetch))
			take_response(fetch);
	} else if (up->head.status != 304 || !fetch->sent.is_validation) {
		if (!try_comparing(fetch) && !take_duplicate(fetch))
			take_response(fetch);
	} else if (vouch_is_by_digest(&up->voucher)) {
		take_same_body(fetch);
	} else if (fetch->sent.is_seeking) {
		ask_again(fetch, false);
	} else {
		take_not_modified(fetch);
	}
}

/* Returns false while it has to wait. */
static bool await_head(struct fetch *fetch)
{
	enum upstream_event event;
	struct str data;

	while ((event = upstream_next(fetch->upstream, &data)) ==
	       UPSTREAM_INTERIM)
		if (fetch->leader)
			fetch->leader->take_interim(fetch->leader,
						    &fetch->upstream->head);
	fetch->is_asking = event == UPSTREAM_WAIT;
	if (event == UPSTREAM_HEAD)
		take_head(fetch);
	else if (event == UPSTREAM_FAILED)
		report_failure(fetch, fetch->upstream->failure);
	return !fetch->is_asking;
}

/* Returns false until the body is to be written, or the fetch is over. */
static bool await_answer(struct fetch *fetch)
{
	if (fetch->is_asking && !await_head(fetch))
		return false;
	if (fetch->comparison.digester && !await_comparison(fetch))
		return false;
	return !fetch->is_asking;
}

/* The stamp has the digest by now. */
static void note_digest(struct fetch *fetch)
{
	struct admission *admission = &fetch->admission;
	struct cache_lock *lock = &fetch->lock;
	bool is_stored;

	admission->draft.facts.flags &= ~OBJECT_UNHASHED;
	if (!fetch->record)
		return;
	stamped_compare(admission, fetch->upstream, fetch->previous);
	/* A large body's own slices push its record out of memory. */
	if (!memory_find(lock->key, lock->hash) && fetch->writer.is_kept &&
	    fetch->writer.is_resumable)
		blob_put(cache_commit(lock, fetch->request, &admission->draft,
				      &is_stored));
	else
		cache_restamp(lock, fetch->writer.id, &admission->stamp, true);
}

/* A body that came with its head is announced complete, in one step. */
static void complete(struct fetch *fetch)
{
	struct draft *draft = &fetch->admission.draft;
	const struct store_writer *writer = &fetch->writer;
	struct str body;
	bool is_small = writer_small_body(writer, &body);

	if (writer->digester)
		note_digest(fetch);
	if (fetch->upstream->verification.has_matched && fetch->record)
		cache_set_verified(fetch->lock.key, writer->id, true);
	else if (fetch->upstream->verification.has_matched)
		draft->facts.flags |= OBJECT_VERIFIED;
	if (!fetch->record && is_small) {
		draft->facts.flags ^= OBJECT_PENDING | OBJECT_INLINE;
		draft->facts.length = body.len;
		draft->parts[PART_BODY] = body;
	}
	if (!fetch->record)
		announce(fetch, true);
	if (!(draft->facts.flags & OBJECT_PENDING))
		return;
	if (!is_small && writer->length > admit_whole_limit())
		cache_drop(fetch->lock.key, writer->id, false);
	else
		cache_complete(
			&fetch->lock, writer->id, writer->length,
			writer->length > SLICE_SIZE &&
				admit_is_resumable(fetch->request,
						   &fetch->upstream->head),
			is_small ? &body : NULL);
	draft->facts.length = writer->length;
	if (writer->is_kept)
		stamped_report(&fetch->admission, fetch->upstream, 0);
}

static void give_up(struct fetch *fetch)
{
	if (!fetch->record)
		report_failure(fetch, fetch->writer.failure);
	else if (!fetch->writer.is_resumable || !fetch->writer.slices_kept ||
		 (fetch->upstream && upstream_is_doubted(fetch->upstream)))
		cache_drop(fetch->lock.key, fetch->writer.id, false);
}

static void cancel(struct job *job, bool is_forced)
{
	struct fetch *fetch = container_of(job, struct fetch, job);

	if (!is_forced &&
	    (fetch->leader || lock_has_waiters(&fetch->lock) ||
	     (fetch->writer.fill && !fill_retire(fetch->writer.fill))))
		return;
	if (fetch->record)
		give_up(fetch);
	destroy(fetch, FILL_BROKEN);
}

static void run(struct task *task)
{
	struct fetch *fetch = container_of(task, struct fetch, task);
	enum writer_result result;

	if (!fetch->writer.fill && !await_answer(fetch))
		return;
	if (!fetch->writer.fill) {
		destroy(fetch, FILL_BROKEN);
		return;
	}
	/* The sooner a download is known of, the fewer duplicates get far. */
	if (!fetch->record && fetch->writer.length >= REUSE_DOWNLOAD_MIN &&
	    fetch->writer.length != LENGTH_UNKNOWN) {
		announce(fetch, true);
		if (!fetch->record) {
			destroy(fetch, FILL_BROKEN);
			return;
		}
	}
	result = fetch->is_written ? WRITER_COMPLETE :
				     writer_run(&fetch->writer, task);
	fetch->is_written = result == WRITER_COMPLETE;
	if (fetch->is_written && fetch->writer.digester &&
	    !verifier_digest(fetch->writer.digester,
			     &fetch->admission.stamp.digest))
		return;
	if (result == WRITER_WAIT && !fetch->record &&
	    upstream_awaits_verdict(fetch->upstream))
		return;
	if (result == WRITER_WAIT && !fetch->record)
		announce(fetch, true);
	if (result == WRITER_WAIT && fetch->record) {
		note_growth(fetch);
		return;
	}

	if (result == WRITER_COMPLETE)
		complete(fetch);
	else
		give_up(fetch);
	destroy(fetch, result == WRITER_COMPLETE ? FILL_COMPLETE : FILL_BROKEN);
}

static void ask(struct fetch *fetch, const struct fetch_order *order)
{
	struct match match = order->match;
	enum reuse reuse = REUSE_UNREACHABLE;
	struct body_name sought;

	fetch->previous = match.object;
	if (match.object && !order->is_anew)
		reuse = reuse_decide(fetch->request, match.object, TRIP_NONE);
	if (!order->is_anew)
		fetch->sought = order->sought;
	sought = fetch->sought;
	if (reuse == REUSE_PERSONAL && !digest_is_known(&sought.digest))
		sought = stamped_name_anothers(fetch->request, match.object);
	if (reuse_is_refused(reuse))
		match.object = NULL;
	/* Our copy's stamp can't show that the body is the one that is sought. */
	if (match.object && stamped_may_have_body(match.object, &fetch->sought))
		match.object = NULL;
	if (!match.object || !request_is_checked(fetch->request)) {
		send_request(fetch, match, &sought, fetch->is_background);
		return;
	}
	fetch->old = match.object;
	fetch->asked = clock_now();
	fetch->upstream =
		upstream_request_check(&fetch->sent, fetch->request, fetch->old,
				       order->checks_by_get, &fetch->task);
	await_upstream(fetch);
}

/* May it wait for a long hash that those who want the body itself can do without? */
static bool may_await_hash(const struct fetch_order *order)
{
	return order->sought.size > SPOOL_MAX &&
	       (!order->match.object || published_here(order->request->site));
}

enum lock_result fetch_start(const struct fetch_order *order,
			     struct leader *leader, struct waiter *waiter)
{
	struct fetch *fetch = free_list_get(&free_fetches);
	struct request *request = order->request;
	enum lock_result result;

	*fetch = (struct fetch){ .leader = leader, .is_background = !leader };
	fetch->lock.key = request->key;
	fetch->lock.hash = request->hash;
	fetch->lock.kind = order->is_private ? LOCK_PRIVATE : LOCK_FETCH;
	fetch->lock.scope = request_scope(request);
	fetch->lock.selector =
		upstream_request_selector(request, &order->match);
	if (may_await_hash(order))
		fetch->lock.selector = ~fetch->lock.selector;
	result = lock_acquire(&fetch->lock, order->record, waiter);
	if (result != LOCK_ACQUIRED) {
		free_list_put(&free_fetches, fetch);
		return result;
	}

	job_add(&fetch->job, cancel);
	task_init(&fetch->task, this_loop, run);
	fetch->request = request_get(request);
	fetch->report = order->report;
	fetch->writer.is_proven = request->is_prefetch;
	if (order->match.object)
		fetch->old_record = blob_get(order->record);
	if (leader) {
		leader->fetch = fetch;
		leader->answer = ANSWER_PENDING;
	}
	ask(fetch, order);
	return LOCK_ACQUIRED;
}

void fetch_abandon(struct leader *leader)
{
	if (leader->fetch)
		leader->fetch->leader = NULL;
	leader->fetch = NULL;
}
