// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdio.h>

#include "base/clock.h"
#include "cache/audit.h"
#include "cache/object.h"
#include "cache/observer.h"
#include "cache/reader.h"
#include "cache/refresh.h"
#include "cache/stamped.h"
#include "delta/sender.h"
#include "http/fields.h"
#include "http/policy.h"
#include "http/range.h"
#include "http/validators.h"
#include "proxy/reply.h"
#include "proxy/service.h"
#include "proxy/steps.h"
#include "request/failure.h"
#include "request/request.h"
#include "spread/cost.h"
#include "spread/stamp.h"
#include "upstream/vouch.h"

/* A request that has lost so many objects under its feet does without. */
#define LOSSES_MAX 8

/* RFC 9110 section 15.4.5, and what else guides a cache's update. */
static const uint64_t not_modified_fields =
	FIELD(CACHE_CONTROL) | FIELD(CDN_CACHE_CONTROL) |
	FIELD(CONTENT_LOCATION) | FIELD(DATE) | FIELD(ETAG) | FIELD(EXPIRES) |
	FIELD(LAST_MODIFIED) | FIELD(VARY) | FIELD(CACHE_GROUPS) |
	FIELD(SURROGATE_KEY);

static bool is_multipart(const struct delivery *delivery)
{
	return delivery->ranges.count > 1;
}

/* What comes before the range at @index; or after the last, at their count. */
static void put_delimiter(struct buf *out, const struct txn *txn,
			  unsigned int index)
{
	const struct delivery *delivery = &txn->cache.delivery;

	buf_printf(out, "\r\n--%s", delivery->boundary);
	if (index == delivery->ranges.count) {
		buf_add(out, STR("--\r\n"));
		return;
	}
	buf_add(out, STR("\r\n"));
	if (delivery->part_type.len)
		http_put_field(out, STR("Content-Type"), delivery->part_type);
	http_put_content_range(out, delivery->ranges.items[index],
			       txn->cache.reader.object->facts.length);
	buf_add(out, STR("\r\n"));
}

/* Returns false after the last range. */
static bool next_range(struct txn *txn)
{
	struct delivery *delivery = &txn->cache.delivery;

	if (is_multipart(delivery)) {
		DEFINE_BUF(delimiter);

		put_delimiter(&delimiter, txn, delivery->next_range);
		stream_write(txn->stream, buf_str(&delimiter));
	}
	if (delivery->next_range == delivery->ranges.count)
		return false;
	delivery->rest = delivery->ranges.items[delivery->next_range++];
	return true;
}

static enum step finish(struct txn *txn)
{
	if (txn->cache.delivery.status == 206 ||
	    (txn->cache.delivery.stamp.epoch &&
	     txn->cache.delivery.ranges.count))
		audit_if_whole(&txn->cache.reader);
	stream_end(txn->stream, STR(""));
	return STEP_DONE;
}

/* For any @result but READ_READY. */
static enum step stop_sending(struct txn *txn, enum read_result result)
{
	switch (result) {
	case READ_WAIT:
		return STEP_WAIT;
	case READ_END:
		return finish(txn);
	case READ_GONE:
		return txn_fail(txn, failure_of(FAIL_LOST));
	case READ_CHANGED:
		return carry_over(txn, txn->step);
	case READ_MISMATCH:
		return txn_fail(txn, failure_of(FAIL_DIGEST));
	default:
		return txn_fail(txn, failure_of(FAIL_CLOSED));
	}
}

static enum step send_body(struct txn *txn)
{
	struct delivery *delivery = &txn->cache.delivery;
	enum read_result result;
	struct span span;
	size_t len;

	for (;;) {
		if (delivery->rest.start == delivery->rest.end &&
		    !next_range(txn))
			return finish(txn);
		if (stream_is_blocked(txn->stream)) {
			reader_rest(&txn->cache.reader);
			return STEP_WAIT;
		}

		result = audit_get(&txn->cache.audit, &txn->cache.reader,
				   delivery->rest, &span);
		if (result != READ_READY)
			return stop_sending(txn, result);
		len = span.len;
		stream_send(txn->stream, &span);
		delivery->rest.start += len - span.len;
		account_body(txn, len - span.len);
	}
}

static enum step send_delta(struct txn *txn)
{
	struct str data;

	while (!stream_is_blocked(txn->stream)) {
		enum read_result result =
			delta_sender_next(txn->cache.delta, &data);

		if (result != READ_READY)
			return stop_sending(txn, result);
		stream_write(txn->stream, data);
		account_body(txn, data.len);
	}
	reader_rest(&txn->cache.reader);
	return STEP_WAIT;
}

/* The boundary is secret, so no body can have been made to contain it. */
static uint64_t prepare_multipart(struct txn *txn, const struct http_head *head)
{
	struct delivery *delivery = &txn->cache.delivery;
	struct body_id id = body_id_new();
	struct buf framing = {};
	uint64_t length = 0;

	snprintf(delivery->boundary, sizeof(delivery->boundary), "tpot%016llx",
		 (unsigned long long)str_hash(str_make(&id, sizeof(id))));
	delivery->part_type = http_only(head, FIELD_CONTENT_TYPE);
	for (unsigned int i = 0; i <= delivery->ranges.count; i++) {
		if (i < delivery->ranges.count)
			length += delivery->ranges.items[i].end -
				  delivery->ranges.items[i].start;
		put_delimiter(&framing, txn, i);
		length += buf_len(&framing);
		buf_free(&framing);
	}
	return length;
}

/* Each of these four returns the length that the head is to have. */
static uint64_t put_partial_fields(struct buf *out, struct txn *txn,
				   const struct http_head *head)
{
	struct http_range range = txn->cache.delivery.ranges.items[0];
	uint64_t skip = FIELD(CONTENT_RANGE) | HTTP_CONTENT_DIGESTS;
	uint64_t length;

	if (!is_multipart(&txn->cache.delivery)) {
		http_put_fields(out, head, skip);
		http_put_content_range(out, range,
				       txn->cache.reader.object->facts.length);
		return range.end - range.start;
	}
	length = prepare_multipart(txn, head);
	http_put_fields(out, head, skip | FIELD(CONTENT_TYPE));
	buf_printf(out, "Content-Type: multipart/byteranges; boundary=%s\r\n",
		   txn->cache.delivery.boundary);
	return length;
}

/* Is it a child that has the body, but under other header fields? */
static bool lacks_head(const struct txn *txn)
{
	const struct stamp *theirs = &txn->request->spread.stamp;
	const struct stamp *ours = &txn->cache.delivery.stamp;

	return ours->epoch && theirs->epoch &&
	       !marks_are_alike(ours->mark, theirs->mark);
}

static uint64_t begin_derived_head(struct buf **out, struct txn *txn)
{
	const struct object *object = txn->cache.reader.object;
	struct http_head head;

	*out = stream_begin_head(txn->stream, txn->cache.delivery.status);
	object_parse_head(object, &head);
	if (txn->cache.delivery.status == 206)
		return put_partial_fields(*out, txn, &head);
	if (txn->cache.delivery.status == 304) {
		http_put_fields(*out, &head,
				lacks_head(txn) ? 0 : ~not_modified_fields);
		return LENGTH_NONE;
	}
	http_put_fields(*out, &head, ~(FIELD(DATE) | FIELD(ETAG)));
	buf_printf(*out, "Content-Range: bytes */%llu\r\n",
		   (unsigned long long)object->facts.length);
	return 0;
}

static uint64_t begin_whole_head(struct buf **out, struct txn *txn)
{
	const struct object_facts *facts = &txn->cache.reader.object->facts;
	struct str reason;
	struct str fields = http_split_head(
		object_part(txn->cache.reader.object, PART_HEAD), &reason);

	*out = stream_begin_head_as(txn->stream, facts->status, reason);
	buf_add(*out, fields);
	if (facts->status == 204 || (!txn->cache.delivery.ranges.count &&
				     facts->length == LENGTH_UNKNOWN))
		return LENGTH_NONE;
	return facts->length;
}

static uint64_t begin_delta_head(struct buf **out, struct txn *txn,
				 const struct delta_field *delta)
{
	struct http_head head;

	*out = stream_begin_head_as(txn->stream, DELTA_STATUS, STR("IM Used"));
	delta_field_put_response(*out, delta);
	if (delta->wants_signature)
		return 0;
	object_parse_head(txn->cache.reader.object, &head);
	if (delta->status == 206)
		put_partial_fields(*out, txn, &head);
	else
		http_put_fields(*out, &head, 0);
	return LENGTH_UNKNOWN;
}

static void put_stamp(struct buf *out, struct txn *txn)
{
	const struct object *object = txn->cache.reader.object;
	struct stamp *stamp = &txn->cache.delivery.stamp;
	int64_t held = txn->request->arrived - object->facts.stored;

	if (held > 0)
		stamp->quiet += held / (NS_PER_S / 1000);
	vouch_put_stamp(out, txn->request, stamp, txn->cache.delivery.status);
	if (!txn->outcome.mechanism && object_was_public(object)) {
		struct stamp unused = *stamp;

		txn->outcome.mechanism = mechanism_letter(
			stamped_cover(txn->request, object, &unused, false)
				.mechanism);
	}
}

/* @delta is NULL unless the answer is a 226. */
static void put_head(struct txn *txn, const struct delta_field *delta)
{
	const struct object *object = txn->cache.reader.object;
	const struct http_freshness *freshness = &object->facts.freshness;
	struct trail trail = { object_part(object, PART_VIA),
			       object_part(object, PART_CACHE_STATUS) };
	uint32_t age = http_current_age(
		freshness,
		txn->cache.rounds ? clock_now() : txn->request->arrived);
	struct buf *out;
	uint64_t length;

	if (delta)
		length = begin_delta_head(&out, txn, delta);
	else if (txn->cache.delivery.status == object->facts.status)
		length = begin_whole_head(&out, txn);
	else
		length = begin_derived_head(&out, txn);
	buf_add(out, buf_str(&txn->cache.leader.own_fields));
	/* An Age says that the origin was not asked (RFC 9111 section 5.1). */
	if (age || txn->cache.leader.answer != ANSWER_OBJECT)
		http_put_number(out, STR("Age"), age);
	if (object_is(object, OBJECT_RENEWED))
		vouch_put_body_age(
			out, txn->request,
			(txn->request->arrived - object->facts.filled) /
				NS_PER_S);
	if (txn->cache.delivery.stamp.epoch)
		put_stamp(out, txn);
	reply_end_head(txn, out, length, &trail);
}

static enum step do_without(struct txn *txn, enum read_result why)
{
	const struct request *request = txn->request;
	bool has_asked = txn->cache.leader.answer == ANSWER_OBJECT &&
			 txn->outcome.status == 200 &&
			 !txn->cache.leader.is_duplicate;

	reader_close(&txn->cache.reader);
	txn->cache.leader.answer = ANSWER_PENDING;
	txn->outcome.is_hit = false;
	txn->outcome.ttl = 0;
	if (why != READ_FAILED && txn->cache.retry &&
	    ++txn->cache.rounds < LOSSES_MAX)
		return txn_go(txn, txn->cache.retry);
	if (has_asked && why == READ_FAILED)
		return txn_fail(txn, failure_of(FAIL_CLOSED));
	if (cc_has(&request->cc, CC_ONLY_IF_CACHED))
		return txn_fail(txn, failure_of(FAIL_NOT_CACHED));
	txn->outcome = (struct outcome){ .forward = FWD_PARTIAL };
	return txn_go(txn, pass_request);
}

/* It may have been asked for as a range. */
static bool gives_whole_body(const struct txn *txn)
{
	const struct http_ranges *ranges = &txn->cache.delivery.ranges;

	return ranges->count == 1 && !ranges->items[0].start &&
	       ranges->items[0].end == txn->cache.reader.object->facts.length;
}

/* Returns whether a child is to get a delta, or be asked for its signature. */
static bool choose_delta(struct txn *txn, struct delta_field *delta)
{
	const struct delivery *delivery = &txn->cache.delivery;

	if (!http_has(&txn->request->head, FIELD_TPOT_DELTA) ||
	    delivery->ranges.count != 1 ||
	    buf_len(&txn->cache.leader.own_fields))
		return false;
	*delta = (struct delta_field){ .status = delivery->status,
				       .range = delivery->ranges.items[0] };
	txn->cache.delta = delta_sender_new(&txn->cache.reader, delta);
	return txn->cache.delta || delta->wants_signature;
}

enum step deliver_head(struct txn *txn)
{
	struct delta_field delta;
	struct reader *reader = &txn->cache.reader;
	enum read_result result =
		reader_prepare(reader, &txn->cache.delivery.ranges);

	if (result == READ_WAIT)
		return STEP_WAIT;
	if (result != READ_READY)
		return do_without(txn, result);

	if (txn->outcome.is_hit && reader->fill.fill) {
		txn->outcome.is_hit = false;
		txn->outcome.forward = FWD_PARTIAL;
		txn->outcome.status = reader->fill_status;
		txn->outcome.is_collapsed = reader->has_joined;
	}
	if ((txn->outcome.is_hit || txn->outcome.status == 304) &&
	    !request_is_checked(txn->request))
		observers_note_reuse(txn->request, reader->object);
	if (choose_delta(txn, &delta)) {
		put_head(txn, &delta);
		return txn_go(txn, txn->cache.delta ? send_delta : finish);
	}
	if (gives_whole_body(txn))
		audit_begin(&txn->cache.audit, reader);
	put_head(txn, NULL);
	return txn_go(txn, send_body);
}

/* Returns the status that the request's conditions and ranges call for. */
static unsigned int choose_status(struct txn *txn, const struct object *object)
{
	const struct http_head *request = &txn->request->head;
	const struct object_facts *facts = &object->facts;
	const struct spread_field *spread = &txn->request->spread;
	const struct stamp *stamp = &txn->cache.delivery.stamp;
	bool has_stamps = stamp->epoch && spread->stamp.epoch;
	int64_t now = txn->request->arrived / NS_PER_S;
	struct http_head head;

	if (has_stamps && stamped_is_held_by(txn->request, object, stamp))
		return 304;
	if (!(request->present & (HTTP_CACHE_CONDITIONS | FIELD(RANGE))))
		return facts->status;
	object_parse_head(object, &head);
	if (!has_stamps && !stamp->is_ambiguous && !spread->is_whole &&
	    http_is_not_modified(request, &head, now))
		return 304;
	/* A child checks the stamp of each range that it gets. */
	if (stamp->is_ambiguous && !spread->nonce &&
	    http_has(request, FIELD_IF_RANGE))
		return facts->status;
	if (request->method != METHOD_GET || facts->status != 200 ||
	    facts->length == LENGTH_UNKNOWN ||
	    !http_if_range_holds(request, &head, now))
		return facts->status;

	switch (http_ranges_parse(http_only(request, FIELD_RANGE),
				  facts->length, &txn->cache.delivery.ranges)) {
	case RANGES_SOME:
		return 206;
	case RANGES_UNSATISFIABLE:
		return 416;
	default:
		return 200;
	}
}

enum step deliver(struct txn *txn, struct blob *record,
		  const struct object *object)
{
	struct delivery *delivery = &txn->cache.delivery;
	struct http_ranges *ranges = &delivery->ranges;

	memset(delivery, 0, offsetof(struct delivery, ranges.items));
	reader_open(&txn->cache.reader, txn->request, record, object);
	if (txn->request->rule && txn->request->rule->refresh_ms)
		refresh_note_use(txn->request, object);
	if (object_is_stamped(object))
		delivery->stamp = object_stamp(object);
	delivery->status = choose_status(txn, object);
	if (delivery->status == object->facts.status) {
		ranges->items[0] =
			(struct http_range){ 0, object->facts.length };
		ranges->count = object->facts.length &&
				txn->request->head.method == METHOD_GET;
	}
	if (services_stand_in(txn))
		return STEP_NEXT;
	return txn_go(txn, deliver_head);
}
