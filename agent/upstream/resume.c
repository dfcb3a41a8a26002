// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Takes up a body whose source, parent or backend has failed half way. The request
 * goes on to the next place, and what that sends is passed on from where the first
 * left off, but only if its head, and every byte up to there, are the same. So the
 * user gets exactly the second response, whether or not there is a validator.
 */
#include "base/clock.h"
#include "base/stats.h"
#include "http/fields.h"
#include "http/validators.h"
#include "io/loop.h"
#include "request/failure.h"
#include "upstream/balancer.h"
#include "upstream/prefix.h"
#include "upstream/source.h"
#include "upstream/trip.h"
#include "upstream/upstream.h"

/* Of what a parent has sent, no more is fetched twice if a range would do. */
#define REFETCHED_MAX (16 * MIB)

static bool have_same_fields(const struct http_head *a,
			     const struct http_head *b, uint64_t skip)
{
	static const enum http_name names[] = {
		FIELD_CACHE_CONTROL, FIELD_CONTENT_ENCODING,
		FIELD_CONTENT_RANGE, FIELD_CONTENT_TYPE,
		FIELD_ETAG,	     FIELD_LAST_MODIFIED,
		FIELD_SET_COOKIE,    FIELD_VARY,
	};
	DEFINE_BUF(other);
	DEFINE_BUF(one);

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (skip & BIT(names[i]))
			continue;
		http_put_members(&one, a, names[i]);
		http_put_members(&other, b, names[i]);
		buf_add_char(&one, '\n');
		buf_add_char(&other, '\n');
	}
	return str_equal(buf_str(&one), buf_str(&other));
}

/* What is stored, or has other readers, must be just what its validators name. */
static uint64_t fields_of_replica(const struct upstream *up,
				  const struct upstream *next)
{
	if (up->is_for_one_client && up->request->has_backends &&
	    up->head.framing == FRAMING_LENGTH &&
	    balancer_may_be_replica(&up->head, &next->head))
		return FIELD(ETAG) | FIELD(LAST_MODIFIED);
	return 0;
}

/* The user checks a part against its other parts by the first head alone. */
static bool continues(const struct upstream *up, const struct upstream *next)
{
	const struct stamp *old = &up->voucher.stamp;
	const struct stamp *now = &next->voucher.stamp;
	const struct http_head *head = &up->head;

	if (head->framing == FRAMING_LENGTH &&
	    (next->head.framing != FRAMING_LENGTH ||
	     next->head.content_length != head->content_length))
		return false;
	if (head->status == 206 &&
	    !http_strong_validator(head, clock_now() / NS_PER_S).len)
		return false;
	return head->status == next->head.status &&
	       have_same_fields(head, &next->head,
				fields_of_replica(up, next)) &&
	       (up->request->site || up->is_local || !next->is_local) &&
	       old->epoch == now->epoch && now->born <= old->seq &&
	       old->born <= now->seq;
}

/*
 * Judges an @event of @up->successor, and takes off @data what the user has had.
 * Returns why the body can't go on, if it can't.
 */
static enum failure_kind
resume_check(struct upstream *up, enum upstream_event event, struct str *data)
{
	size_t known = MIN(data->len, prefix_left(up->given));

	if (event == UPSTREAM_FAILED ||
	    (event == UPSTREAM_HEAD && !continues(up, up->successor)) ||
	    (event == UPSTREAM_END && prefix_left(up->given)))
		return upstream_is_doubted(up) ? FAIL_MIXED : FAIL_CLOSED;
	if (event != UPSTREAM_DATA || !known)
		return FAIL_NONE;
	prefix_add_again(up->given, str_make(data->p, known));
	*data = str_skip(*data, known);
	return prefix_left(up->given) || prefix_is_repeated(up->given) ?
		       FAIL_NONE :
		       FAIL_MIXED;
}

static enum upstream_event next_by_sources(struct upstream *up,
					   struct str *data)
{
	enum upstream_event event;

	if (!up->override) {
		event = upstream_read(up, data);
		if (event == UPSTREAM_HEAD && !up->is_unreadable &&
		    trip_is_filtered(up))
			up->override = filters_see_head(up);
		if (!up->override)
			return event;
	}
	*data = STR("");
	event = up->override->next(up->override, data);
	if (event != UPSTREAM_FAILED || up->given)
		return event;

	/* The user has seen nothing yet, so the origin can be asked plainly. */
	trip_end_override(up);
	trip_move_on(up);
	up->selection.is_open = false;
	up->balancer.tried = 0;
	return upstream_read(up, data);
}

static enum upstream_event next_resumed(struct upstream *up, struct str *data)
{
	enum failure_kind failure = FAIL_NONE;

	while (!failure) {
		enum upstream_event event = resume_next(up->successor, data);

		if (event == UPSTREAM_DATA || event == UPSTREAM_END)
			up->reader.body.is_sloppy |=
				upstream_is_sloppy(up->successor);
		failure = resume_check(up, event, data);
		if (!failure &&
		    (event == UPSTREAM_WAIT || event == UPSTREAM_END ||
		     (event == UPSTREAM_DATA && data->len)))
			return event;
	}
	upstream_free(up->successor);
	up->successor = NULL;
	up->has_failed_digest = false;
	up->is_past_resuming = true;
	up->phase = PHASE_FAILED;
	up->failure = failure_of(failure);
	return UPSTREAM_FAILED;
}

enum upstream_event resume_next(struct upstream *up, struct str *data)
{
	enum upstream_event event;

	assert(up->task->loop == this_loop);
	if (up->is_past_resuming)
		return upstream_read(up, data);
	if (up->successor)
		return next_resumed(up, data);
	event = next_by_sources(up, data);
	if (event == UPSTREAM_HEAD &&
	    (up->selection.source || up->override || balancer_may_resume(up) ||
	     trip_may_outlive_parent(up)))
		up->given = prefix_new();
	if (up->given && event == UPSTREAM_DATA)
		prefix_add(up->given, *data);
	if (!up->given || event != UPSTREAM_FAILED)
		return event;
	if (up->parent && up->user_takes_ranges &&
	    prefix_length(up->given) > REFETCHED_MAX) {
		up->is_past_resuming = true;
		up->failure = failure_of(FAIL_PARENT_LOST);
		return event;
	}
	up->successor = trip_start_successor(up);
	up->successor->is_for_one_client = up->is_for_one_client;
	stat_inc(STAT_bodies_resumed);
	trip_end_override(up);
	trip_disconnect(up);
	return next_resumed(up, data);
}
