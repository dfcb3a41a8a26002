// SPDX-License-Identifier: GPL-2.0-or-later
/* A head that may vouch for a copy: a 304, a check, or a duplicate's. */
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/fetch/internal.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "http/identity.h"
#include "http/policy.h"
#include "http/range.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"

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

void fetch_take_not_modified(struct fetch *fetch)
{
	enum stat_id reason = update(fetch, fetch->old);

	if (!is_approved(fetch, fetch->old, reason)) {
		if (reason == STAT_unstored_too_large)
			fetch_drop_old(fetch);
		fetch_answer(fetch, ANSWER_FETCH_ANEW);
		return;
	}
	stat_add(STAT_not_modified, !fetch->report);
	if (reason != ADMITTED && fetch_invalidates_old(fetch, reason))
		fetch_drop_old(fetch);
	fetch_announce(fetch, may_store_update(fetch, fetch->old, reason));
}

void fetch_learn_from_head(struct fetch *fetch)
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
		fetch_drop_old(fetch);
	else if (validators &&
		 admit_update(&fetch->admission, fetch->upstream, fetch->asked,
			      fetch->old) == ADMITTED &&
		 is_approved(fetch, fetch->old, ADMITTED) &&
		 may_store_update(fetch, fetch->old, ADMITTED))
		blob_put(cache_commit(&fetch->lock, fetch->request,
				      &fetch->admission.draft, &is_stored));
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

bool fetch_take_duplicate(struct fetch *fetch)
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
		fetch_answer(fetch, ANSWER_LOOK_AGAIN);
		return true;
	}
	reason = update(fetch, duplicate);
	if (!is_approved(fetch, duplicate, reason)) {
		buf_free(&fetch->admission.text);
		return false;
	}
	stat_inc(STAT_duplicates_dropped);
	fetch->is_duplicate = true;
	fetch_announce(fetch, may_store_update(fetch, duplicate, reason));
	return true;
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
	fetch_announce(fetch, false);
	/* That is what a HEAD's approval comes to, in logs and counters. */
	if (leader && fetch->sent.is_head)
		leader->status = 304;
	return true;
}

bool fetch_take_checked_head(struct fetch *fetch)
{
	struct request *request = fetch->request;
	unsigned int status = fetch->upstream->head.status;
	const struct object *held;

	if (fetch->sent.is_head ||
	    (fetch->sent.is_validation && status == 304)) {
		if (!take_approval(fetch, fetch->old))
			fetch_answer(fetch,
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
