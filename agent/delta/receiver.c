// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/receiver.h"

#include <stdalign.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "delta/field.h"
#include "delta/pool.h"
#include "delta/rest.h"
#include "delta/signature.h"
#include "delta/versions.h"
#include "http/fields.h"
#include "http/validators.h"
#include "request/published.h"
#include "request/settings.h"
#include "upstream/upstream.h"

/* The longest request that still has room for a signature. */
#define SIGNED_HEAD_MAX (12 * KIB)
/* Hashing may take this share of origin-timeout, for which children wait. */
#define SIGNING_SHARE 2

/* What a trip has offered. */
struct offer {
	struct base_version version;
	struct buf signature; /* in base64, once the parent has asked for it */
};

enum stage {
	STAGE_FIRST_HEAD,
	STAGE_SIGNING,
	STAGE_ASKING, /* again, with the signature */
	STAGE_PLAIN, /* that was answered with no delta */
	STAGE_DECODING,
	STAGE_REST,
};

struct receiver {
	/* These are a step's while it runs. */
	struct segments delta;
	struct base base;
	struct signature signature;
	struct buf in;
	bool is_last; /* the step has signed, or has applied, all there is */
	bool is_damaged;

	struct body_override override;
	struct stepper stepper;
	struct task task;
	struct upstream *up;
	struct upstream *rest;
	struct offer *offer;
	struct delta_field field; /* its range is what the user has yet to get */
	enum stage stage;
	int64_t signing_ends;
	int64_t saved;
	bool has_output;
	bool has_announced;
};

static void put_fields(struct upstream *up, void **state, struct buf *out)
{
	struct request *request = up->request;
	struct offer *offer = *state;
	struct base_version version;

	if (!offer) {
		if (up->reader.method != METHOD_GET ||
		    published_here(request->site) ||
		    !version_to_offer(request, up->has_copy, &version))
			return;
		offer = must_zalloc(sizeof(*offer));
		offer->version = version;
		*state = offer;
	}
	delta_field_put_request(
		out, &(struct delta_field){
			     .base = offer->version.name,
			     .signature = buf_str(&offer->signature) });
}

static void free_offer(void *state)
{
	struct offer *offer = state;

	buf_free(&offer->signature);
	free(offer);
}

static void sign_some(struct stepper *stepper)
{
	struct receiver *r = container_of(stepper, struct receiver, stepper);

	r->is_last = signature_extend(&r->signature, &r->base);
}

static void apply_segment(struct stepper *stepper)
{
	struct receiver *r = container_of(stepper, struct receiver, stepper);
	struct str segment = { buf_str(&r->in).p,
			       segment_size(buf_str(&r->in)) };

	buf_consume(&r->delta.out, buf_len(&r->delta.out));
	r->is_damaged = !segment_apply(&r->delta, segment, &r->base);
	r->is_last = segment_is_last(segment);
	buf_consume(&r->in, segment.len);
}

static enum upstream_event await_step(struct receiver *r)
{
	upstream_pause(r->up, false);
	return UPSTREAM_WAIT;
}

/* Each stage returns UPSTREAM_INTERIM to have the next one run at once. */
static enum upstream_event sign(struct receiver *r)
{
	enum upstream_event event;
	struct str data;

	if (stepper_is_busy(&r->stepper))
		return UPSTREAM_WAIT;
	event = upstream_read(r->up, &data);
	if (event != UPSTREAM_END)
		return event == UPSTREAM_WAIT ? event : UPSTREAM_FAILED;
	upstream_hang_up(r->up);
	if (!r->is_last && clock_ticks() < r->signing_ends) {
		stepper_run(&r->stepper);
		return UPSTREAM_WAIT;
	}
	signature_put(&r->offer->signature, &r->signature);
	signature_free(&r->signature);
	stat_inc(STAT_delta_signatures);
	r->saved = -(int64_t)buf_len(&r->offer->signature);
	r->is_last = false;
	r->stage = STAGE_ASKING;
	upstream_ask_again(r->up);
	return UPSTREAM_INTERIM;
}

static bool is_delta(const struct upstream *up)
{
	return up->head.status == DELTA_STATUS &&
	       http_has(&up->head, FIELD_TPOT_DELTA);
}

/* A page that is made anew for each request can't be asked for again midway. */
static bool reserve(struct receiver *r)
{
	struct http_range range = r->field.range;
	uint64_t size = MIN(range.end - range.start, SEGMENT_TEXT_MAX);
	uint64_t pinned = http_strong_etag(&r->up->head).len &&
					  range.end != LENGTH_UNKNOWN ?
				  0 :
				  MIN(r->base.length, BASE_SLICES * SLICE_SIZE);

	if (!stepper_reserve(&r->stepper,
			     2 * size + pinned + BASE_PAGES * BASE_PAGE_SIZE))
		return false;
	if (pinned)
		base_pin(&r->base);
	return true;
}

/* Returns false if the 226 that has come is of no use. */
static bool take_head(struct receiver *r)
{
	const struct upstream *up = r->up;
	struct delta_field *field = &r->field;

	if (!delta_field_parse(field, &up->head) || !up->voucher.stamp.epoch ||
	    !(field->status == 206 ||
	      (field->status == 200 && !field->range.start)))
		return false;
	if (!r->stepper.memory && !reserve(r)) {
		stat_inc(STAT_deltas_busy);
		return false;
	}
	if (!field->wants_signature) {
		segments_init(&r->delta, field->range.start);
		r->stage = STAGE_DECODING;
		r->stepper.step = apply_segment;
		return true;
	}
	if (r->stage == STAGE_ASKING || buf_len(&up->sent) > SIGNED_HEAD_MAX)
		return false;
	r->stage = STAGE_SIGNING;
	signature_plan(&r->signature, r->base.length, field->range);
	r->signing_ends = clock_ticks() +
			  proxy.live->agent.origin_timeout_ms / SIGNING_SHARE;
	return true;
}

static enum upstream_event await_head(struct receiver *r, struct str *data)
{
	enum upstream_event event = upstream_read(r->up, data);

	if (event != UPSTREAM_HEAD)
		return event;
	if (is_delta(r->up))
		return take_head(r) ? UPSTREAM_INTERIM : UPSTREAM_FAILED;
	/* Something on the way may have found the signature too long. */
	if (r->up->head.status >= 400 || r->up->is_unreadable)
		return UPSTREAM_FAILED;
	r->stage = STAGE_PLAIN;
	return UPSTREAM_HEAD;
}

static enum upstream_event announce(struct receiver *r)
{
	DEFINE_BUF(head);

	delta_put_real_head(&head, &r->up->head, &r->field);
	r->has_announced = upstream_replace_head(r->up, buf_str(&head));
	return r->has_announced ? UPSTREAM_HEAD : UPSTREAM_FAILED;
}

/* So the body's last byte waits for the digest of it all. */
static bool fits_range(const struct receiver *r)
{
	uint64_t end = r->field.range.start + buf_len(&r->delta.out);

	if (r->field.range.end == LENGTH_UNKNOWN)
		return true;
	return r->is_last ? end == r->field.range.end :
			    end < r->field.range.end;
}

static enum upstream_event give_output(struct receiver *r, struct str *data)
{
	enum upstream_event event;

	if (r->is_damaged || !fits_range(r) || (r->is_last && buf_len(&r->in)))
		return UPSTREAM_FAILED;
	/* The user stops at the last byte, and the link is to be used again. */
	if (r->is_last) {
		event = upstream_read(r->up, data);
		if (event != UPSTREAM_END)
			return event == UPSTREAM_WAIT ? event : UPSTREAM_FAILED;
		upstream_hang_up(r->up);
	}
	/* Until then, a failure costs the user nothing but a second request. */
	if (!r->has_announced)
		return announce(r);
	r->has_output = false;
	*data = buf_str(&r->delta.out);
	r->field.range.start += data->len;
	r->saved += (int64_t)data->len;
	if (r->is_last)
		stat_inc(STAT_deltas_received);
	if (r->saved > 0) {
		stat_add(STAT_delta_bytes_saved, r->saved);
		r->saved = 0;
	}
	return data->len ? UPSTREAM_DATA : UPSTREAM_INTERIM;
}

static enum upstream_event decode(struct receiver *r, struct str *data)
{
	enum upstream_event event;
	size_t size;

	if (stepper_is_busy(&r->stepper))
		return await_step(r);
	if (r->has_output)
		return give_output(r, data);
	if (r->is_last)
		return UPSTREAM_END;
	size = segment_size(buf_str(&r->in));
	if (size > SEGMENT_MAX)
		return UPSTREAM_FAILED;
	if (size && size <= buf_len(&r->in)) {
		r->has_output = true;
		r->saved -= (int64_t)size;
		stepper_run(&r->stepper);
		return await_step(r);
	}
	event = upstream_read(r->up, data);
	if (event != UPSTREAM_DATA)
		return event == UPSTREAM_WAIT ? event : UPSTREAM_FAILED;
	buf_add(&r->in, *data);
	return UPSTREAM_INTERIM;
}

static enum upstream_event run_stage(struct receiver *r, struct str *data)
{
	*data = STR("");
	switch (r->stage) {
	case STAGE_FIRST_HEAD:
		return take_head(r) ? UPSTREAM_INTERIM : UPSTREAM_FAILED;
	case STAGE_SIGNING:
		return sign(r);
	case STAGE_ASKING:
		return await_head(r, data);
	case STAGE_DECODING:
		return decode(r, data);
	case STAGE_REST:
		return rest_next(r->rest, r->up, &r->field.range, data);
	default:
		return upstream_read(r->up, data);
	}
}

/* Returns false to leave it to the upstream, which asks for all of the body. */
static bool recover(struct receiver *r)
{
	if (r->stage == STAGE_PLAIN || r->stage == STAGE_REST)
		return false;
	stat_inc(STAT_deltas_failed);
	if (!r->has_announced)
		return false;
	upstream_hang_up(r->up);
	r->rest = rest_start(r->up, r->field.range, &r->task);
	r->stage = STAGE_REST;
	return r->rest;
}

static enum upstream_event next(struct body_override *override,
				struct str *data)
{
	struct receiver *r = container_of(override, struct receiver, override);
	enum upstream_event event;

	do
		event = run_stage(r, data);
	while (event == UPSTREAM_INTERIM ||
	       (event == UPSTREAM_FAILED && recover(r)));
	return event;
}

static void end(struct body_override *override)
{
	struct receiver *r = container_of(override, struct receiver, override);

	upstream_free(r->rest);
	stepper_mute(&r->stepper);
	task_cancel(&r->task);
	stepper_end(&r->stepper);
}

static void destroy(struct stepper *stepper)
{
	struct receiver *r = container_of(stepper, struct receiver, stepper);

	base_close(&r->base);
	signature_free(&r->signature);
	buf_free(&r->delta.out);
	buf_free(&r->in);
	free(r);
}

/* The upstream's own task changes if it is handed over. */
static void wake(struct task *task)
{
	task_post(container_of(task, struct receiver, task)->up->task);
}

static struct body_override *see_head(struct upstream *up, void *state)
{
	struct offer *offer = state;
	struct receiver *r;

	if (!offer || !is_delta(up))
		return NULL;
	r = must_have(aligned_alloc(alignof(struct receiver), sizeof(*r)));
	*r = (struct receiver){
		.base = { .id = offer->version.id,
			  .length = offer->version.length },
		.override = { next, end },
		.stepper = { .task = &r->task,
			     .step = sign_some,
			     .free = destroy },
		.up = up,
		.offer = offer,
	};
	task_init(&r->task, this_loop, wake);
	return &r->override;
}

const struct origin_filter delta_filter = {
	.put_fields = put_fields,
	.see_head = see_head,
	.finish = free_offer,
	.is_for_parents = true,
};
