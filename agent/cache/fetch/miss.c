// SPDX-License-Identifier: GPL-2.0-or-later
/* A response with a body of its own, to be stored or passed on. */
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/fetch/internal.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "cache/upstream_request.h"
#include "http/policy.h"
#include "http/range.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "request/request.h"

/* A page that only its fetcher can have is kept so long after its last use. */
#define PERSONAL_HOLD_NS (60 * NS_PER_S)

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
		fetch_release(fetch, WAIT_LOOK_AGAIN);
		fetch_pass_to_leader(fetch);
		return;
	}
	if (!is_wrong_range && fetch_invalidates_old(fetch, reason))
		fetch_drop_old(fetch);
	if (status < 500 && status != 412 && status != 416 &&
	    (is_wrong_range || lock_was_awaited(&fetch->lock)))
		cache_mark_unstorable(&fetch->lock, fetch->request);
	if (is_wrong_range) {
		fetch_release(fetch, WAIT_GO_ALONE);
		fetch_answer(fetch, ANSWER_ASK_AS_IS);
	} else {
		fetch_pass_to_leader(fetch);
	}
}

static bool old_stands_in(const struct fetch *fetch)
{
	return fetch->old && !object_is_stamped(fetch->old) &&
	       http_status_is_failure(fetch->upstream->head.status) &&
	       (fetch->is_background ||
		reuse_decide(fetch->request, fetch->old, TRIP_FAILED) ==
			REUSE_ON_ERROR);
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

void fetch_take_response(struct fetch *fetch)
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
		fetch_begin_body(fetch);
	else
		decline(fetch, reason);
}
