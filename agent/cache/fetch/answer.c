// SPDX-License-Identifier: GPL-2.0-or-later
/* Handing what has come to the leader, and to those who wait. */
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/fetch/internal.h"
#include "cache/object.h"
#include "cache/stamped.h"
#include "http/reuse.h"
#include "io/loop.h"
#include "request/request.h"
#include "store/store.h"
#include "upstream/upstream.h"

struct leader *fetch_answer(struct fetch *fetch, enum answer kind)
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

void fetch_release(struct fetch *fetch, enum wait_end end)
{
	struct wait_result result = { .end = end,
				      .status = fetch->upstream->head.status };

	if (end == WAIT_GO_ALONE && !request_sender(fetch->request))
		result.end = WAIT_IF_ANONYMOUS;
	lock_wake(&fetch->lock, result);
}

void fetch_report_failure(struct fetch *fetch, struct failure failure)
{
	struct wait_result result = { .end = WAIT_GO_ALONE,
				      .failure = failure };
	struct leader *leader = fetch_answer(fetch, ANSWER_FAILED);

	if (leader)
		leader->failure = failure;
	if (request_key_names_origin(fetch->request) &&
	    (failure.kind == FAIL_DNS || failure.kind == FAIL_CONNECT_TIMEOUT ||
	     failure.kind == FAIL_CONNECT ||
	     failure.kind == FAIL_ORIGIN_TIMEOUT))
		result.end = WAIT_FAILED;
	lock_wake(&fetch->lock, result);
}

void fetch_drop_old(struct fetch *fetch)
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

void fetch_note_growth(struct fetch *fetch)
{
	if (!fetch->is_growing || fetch->writer.offset < REUSE_DOWNLOAD_MIN)
		return;
	fetch->is_growing = false;
	cache_mark_large(&fetch->lock, fetch->writer.id);
	fetch_release(fetch, WAIT_LOOK_AGAIN);
}

void fetch_announce(struct fetch *fetch, bool is_shared)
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
		fetch_report_failure(fetch, failure_of(FAIL_OVERLOAD));
		return;
	}
	leader = fetch_answer(fetch, ANSWER_OBJECT);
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
		fetch_release(fetch,
			      is_shared ? WAIT_LOOK_AGAIN : WAIT_GO_ALONE);
}

bool fetch_invalidates_old(const struct fetch *fetch, enum stat_id reason)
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

void fetch_pass_to_leader(struct fetch *fetch)
{
	struct leader *leader;

	fetch_release(fetch, WAIT_GO_ALONE);
	leader = fetch_answer(fetch, ANSWER_UPSTREAM);
	if (!leader)
		return;
	leader->upstream = fetch->upstream;
	upstream_hand_over(fetch->upstream, leader->task);
	fetch->upstream = NULL;
}
