// SPDX-License-Identifier: GPL-2.0-or-later
/* A published body whose digest may show that a copy is still good. */
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/compare.h"
#include "cache/fetch/internal.h"
#include "cache/object.h"
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "http/policy.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"
#include "upstream/upstream.h"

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
	if (reason != ADMITTED && fetch_invalidates_old(fetch, reason))
		fetch_drop_old(fetch);
	up->head.status = status;
	fetch_announce(fetch, has_body && reason == ADMITTED);
	return true;
}

void fetch_take_same_body(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;
	struct body_name name = { up->voucher.field.stamp.digest,
				  up->voucher.field.size };

	if (stamped_complete_head(up, fetch->old, &name) &&
	    take_head_alone(fetch, find_same_body(fetch), 304))
		stat_inc(STAT_not_modified);
	else
		fetch_ask_again(fetch, false);
}

static void take_compared(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;
	bool has_bytes = up->spool.is_last;
	struct http_freshness unused;
	const struct object *held;

	if (upstream_is_sloppy(up) ||
	    !stamped_complete_head(up, NULL, &fetch->comparison.found)) {
		fetch_ask_again(fetch, false);
		return;
	}
	held = find_same_body(fetch);
	if (held || !has_bytes ||
	    admit_judge(up, fetch->asked, &unused) != ADMITTED) {
		if (take_head_alone(fetch, held, 200))
			return;
	}
	if (has_bytes)
		fetch_take_response(fetch);
	else
		fetch_ask_again(fetch, false);
}

bool fetch_await_comparison(struct fetch *fetch)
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
			fetch_ask_again(fetch, false);
		else
			fetch_take_response(fetch);
		break;
	default:
		fetch_report_failure(fetch, fetch->upstream->failure);
	}
	return true;
}

bool fetch_try_comparing(struct fetch *fetch)
{
	struct upstream *up = fetch->upstream;

	if (!compare_is_worthwhile(up, &fetch->sought))
		return false;
	if (up->head.status == 200)
		return compare_begin(&fetch->comparison, up, &fetch->sought);
	if (fetch->has_asked_whole ||
	    upstream_request_keeps_range(fetch->request))
		return false;
	fetch_ask_again(fetch, true);
	return true;
}
