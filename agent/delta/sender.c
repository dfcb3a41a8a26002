// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/sender.h"
#include "request/outline.h"

#include <stdalign.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "delta/matcher.h"
#include "delta/pool.h"
#include "delta/signature.h"
#include "delta/versions.h"
#include "request/outline.h"
#include "request/request.h"

#define TEXT_SIZE (256 * KIB)
/* A body that trickles in is passed on this often. */
#define FLUSH_MS 500
/* For pages of the base. */
#define OTHER_MEMORY (192 * KIB)

struct delta_sender {
	/* These are a step's while it runs. */
	struct segments delta;
	struct matcher matcher;
	struct signature signature; /* if it has blocks, it is used instead */
	struct outline *outline; /* until @signature has been made from it */
	struct buf text;
	bool is_last;

	struct stepper stepper;
	struct reader *reader;
	struct http_range rest;
	size_t text_size; /* that a step is given, beside what the last one left */
	size_t added; /* to @text since the last step */
	ev_timer flush;
	bool is_due;
	bool has_output;
};

static void encode(struct stepper *stepper)
{
	struct delta_sender *sender =
		container_of(stepper, struct delta_sender, stepper);
	struct str text = buf_str(&sender->text);

	if (sender->outline) {
		signature_fill_from(&sender->signature, sender->outline);
		outline_put(sender->outline);
		sender->outline = NULL;
	}
	buf_consume(&sender->delta.out, buf_len(&sender->delta.out));
	segment_begin(&sender->delta);
	if (sender->signature.count)
		text.len = signature_match(&sender->signature, &sender->delta,
					   text, sender->is_last);
	else
		matcher_run(&sender->matcher, &sender->delta, text);
	segment_end(&sender->delta, text, sender->is_last);
	buf_consume(&sender->text, text.len);
}

static void destroy(struct stepper *stepper)
{
	struct delta_sender *sender =
		container_of(stepper, struct delta_sender, stepper);

	matcher_free(&sender->matcher);
	signature_free(&sender->signature);
	outline_put(sender->outline);
	buf_free(&sender->delta.out);
	buf_free(&sender->text);
	free(sender);
}

static void on_flush(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	struct delta_sender *sender =
		container_of(timer, struct delta_sender, flush);

	timer_stop(timer);
	sender->is_due = true;
	task_post(sender->reader->fill.task);
}

static struct delta_sender *create(struct reader *reader,
				   struct http_range range)
{
	struct delta_sender *sender = must_have(
		aligned_alloc(alignof(struct delta_sender), sizeof(*sender)));

	*sender = (struct delta_sender){
		.stepper = { .task = reader->fill.task,
			     .step = encode,
			     .free = destroy },
		.reader = reader,
		.rest = range,
	};
	segments_init(&sender->delta, range.start);
	timer_init(&sender->flush, on_flush);
	return sender;
}

static bool reserve(struct delta_sender *sender)
{
	size_t block = sender->signature.block, text;

	sender->text_size = MAX(TEXT_SIZE, block);
	text = MIN(sender->text_size + block,
		   sender->rest.end - sender->rest.start);
	/* The text, its segment, and the stream's copy of that. Each may round up. */
	if (stepper_reserve(&sender->stepper,
			    5 * text + OTHER_MEMORY +
				    signature_memory(&sender->signature) +
				    matcher_memory(sender->matcher.base.length)))
		return true;
	stat_inc(STAT_deltas_busy);
	return false;
}

/* If a delta breaks off, its child must be able to tell that the rest fits. */
static bool is_fit(const struct reader *reader, const struct delta_field *field)
{
	const struct request *request = reader->request;

	return request->spread.nonce && request->head.minor &&
	       !request->named_hash.kind && !request_is_mirrored(request) &&
	       object_is_stamped(reader->object) &&
	       field->range.end - field->range.start > INLINE_MAX &&
	       (field->status == 200 ||
		(field->status == 206 &&
		 object_is(reader->object, OBJECT_RESUMABLE)));
}

struct delta_sender *delta_sender_new(struct reader *reader,
				      struct delta_field *field)
{
	struct base_version version = {};
	struct outline *outline = NULL;
	struct delta_sender *sender;
	struct delta_field asked;

	if (!is_fit(reader, field) ||
	    !delta_field_parse(&asked, &reader->request->head))
		return NULL;
	if (!asked.signature.len &&
	    !version_by_name(reader->request, reader->object, asked.base,
			     field->range, &version)) {
		version = (struct base_version){};
		outline = outline_find(reader->request, (uint32_t)asked.base);
		field->wants_signature = !outline;
		if (field->wants_signature)
			return NULL;
	}
	sender = create(reader, field->range);
	sender->outline = outline;
	if (outline)
		signature_plan_from(&sender->signature, outline, field->range);
	sender->matcher.base.id = version.id;
	sender->matcher.base.length = version.length;
	if ((asked.signature.len &&
	     !signature_parse(&sender->signature, asked.signature)) ||
	    (outline && !sender->signature.count) || !reserve(sender)) {
		delta_sender_free(sender);
		return NULL;
	}
	stat_inc(STAT_deltas_sent);
	return sender;
}

void delta_sender_free(struct delta_sender *sender)
{
	if (!sender)
		return;
	timer_stop(&sender->flush);
	stepper_end(&sender->stepper);
}

static void add_text(void *text, struct str data)
{
	buf_add(text, data);
}

/* Returns READ_READY when there is enough for a step. */
static enum read_result gather(struct delta_sender *sender)
{
	struct http_range *rest = &sender->rest;
	struct span span;

	while (sender->added < sender->text_size && rest->start < rest->end) {
		enum read_result result =
			reader_get(sender->reader, *rest, &span);

		if (result == READ_END) {
			rest->end = rest->start;
			break;
		}
		if (result == READ_WAIT && sender->is_due)
			break;
		if (result != READ_READY)
			return result;
		span.len = MIN(span.len, sender->text_size - sender->added);
		if (!reader_show(sender->reader, rest->start, span.len,
				 add_text, &sender->text))
			return READ_GONE;
		rest->start += span.len;
		sender->added += span.len;
	}
	return READ_READY;
}

enum read_result delta_sender_next(struct delta_sender *sender,
				   struct str *data)
{
	enum read_result result;

	if (stepper_is_busy(&sender->stepper))
		return READ_WAIT;
	if (sender->has_output) {
		sender->has_output = false;
		*data = buf_str(&sender->delta.out);
		return READ_READY;
	}
	if (sender->is_last)
		return READ_END;
	result = gather(sender);
	if (result == READ_WAIT && sender->added &&
	    !ev_is_active(&sender->flush))
		timer_start(&sender->flush, FLUSH_MS);
	if (result != READ_READY)
		return result;

	timer_stop(&sender->flush);
	sender->is_due = false;
	sender->added = 0;
	sender->is_last = sender->rest.start == sender->rest.end;
	sender->has_output = true;
	stepper_run(&sender->stepper);
	return READ_WAIT;
}
