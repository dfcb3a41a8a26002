// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>

#include "base/clock.h"
#include "cache/observer.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "http/date.h"
#include "http/validators.h"
#include "proxy/deliver.h"
#include "proxy/lookup.h"
#include "proxy/pass.h"
#include "proxy/reply.h"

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

static void put_part_head(struct buf *out, const struct txn *txn,
			  struct http_range range)
{
	const struct delivery *delivery = &txn->delivery;

	buf_printf(out, "\r\n--%s\r\n", delivery->boundary);
	if (delivery->part_type.len)
		http_put_field(out, STR("Content-Type"), delivery->part_type);
	http_put_content_range(out, range, txn->reader.object->facts.length);
	buf_add(out, STR("\r\n"));
}

static void put_last_boundary(struct buf *out, const struct delivery *delivery)
{
	buf_printf(out, "\r\n--%s--\r\n", delivery->boundary);
}

static enum step finish(struct txn *txn)
{
	if (txn->is_chunked)
		http_put_last_chunk(&txn->client->out, STR(""));
	else if (is_multipart(&txn->delivery))
		put_last_boundary(&txn->client->out, &txn->delivery);
	return STEP_DONE;
}

/* Returns false after the last range. */
static bool next_range(struct txn *txn)
{
	struct delivery *delivery = &txn->delivery;

	if (delivery->next_range == delivery->ranges.count)
		return false;
	delivery->rest = delivery->ranges.items[delivery->next_range++];
	if (is_multipart(delivery))
		put_part_head(&txn->client->out, txn, delivery->rest);
	return true;
}

static bool send_span(struct txn *txn, struct span span)
{
	struct delivery *delivery = &txn->delivery;
	struct client *client = txn->client;
	size_t len;

	if (txn->is_chunked) {
		if (!delivery->chunk_left) {
			http_put_chunk_size(&client->out, span.len);
			delivery->chunk_left = span.len;
		}
		span.len = MIN(span.len, delivery->chunk_left);
	}
	len = span.len;
	if (!client_send(client, &span))
		return false;

	len -= span.len;
	delivery->rest.start += len;
	if (txn->is_chunked) {
		delivery->chunk_left -= len;
		if (!delivery->chunk_left)
			buf_add(&client->out, STR("\r\n"));
	}
	return true;
}

static enum step send_body(struct txn *txn)
{
	struct delivery *delivery = &txn->delivery;
	struct span span;

	for (;;) {
		if (delivery->rest.start == delivery->rest.end &&
		    !next_range(txn))
			return finish(txn);
		if (txn->client->is_blocked) {
			reader_rest(&txn->reader);
			return STEP_WAIT;
		}

		switch (reader_get(&txn->reader, delivery->rest, &span)) {
		case READ_READY:
			if (!send_span(txn, span))
				return STEP_ABORT;
			break;
		case READ_WAIT:
			return STEP_WAIT;
		case READ_END:
			return finish(txn);
		case READ_GONE:
			return txn_fail(txn, failure_of(FAIL_LOST));
		case READ_CHANGED:
			return txn_fail(txn, failure_of(FAIL_CHANGED));
		default:
			return txn_fail(txn, failure_of(FAIL_CLOSED));
		}
	}
}

/* The boundary is secret, so no body can have been made to contain it. */
static uint64_t prepare_multipart(struct txn *txn, const struct http_head *head)
{
	struct delivery *delivery = &txn->delivery;
	struct body_id id = body_id_new();
	struct buf framing = {};
	uint64_t length = 0;

	snprintf(delivery->boundary, sizeof(delivery->boundary), "tpot%016llx",
		 (unsigned long long)str_hash(str_make(&id, sizeof(id))));
	delivery->part_type = http_only(head, FIELD_CONTENT_TYPE);
	for (unsigned int i = 0; i <= delivery->ranges.count; i++) {
		if (i < delivery->ranges.count) {
			struct http_range range = delivery->ranges.items[i];

			put_part_head(&framing, txn, range);
			length += range.end - range.start;
		} else {
			put_last_boundary(&framing, delivery);
		}
		length += buf_len(&framing);
		buf_free(&framing);
	}
	return length;
}

static void put_partial_head(struct txn *txn, const struct http_head *head)
{
	struct http_range range = txn->delivery.ranges.items[0];
	struct buf *out = &txn->client->out;
	uint64_t skip = FIELD(CONTENT_RANGE) | HTTP_CONTENT_DIGESTS;
	uint64_t length = range.end - range.start;

	buf_add(out, STR("HTTP/1.1 206 Partial Content\r\n"));
	if (is_multipart(&txn->delivery)) {
		length = prepare_multipart(txn, head);
		http_put_fields(out, head, skip | FIELD(CONTENT_TYPE));
		buf_printf(
			out,
			"Content-Type: multipart/byteranges; boundary=%s\r\n",
			txn->delivery.boundary);
	} else {
		http_put_fields(out, head, skip);
		http_put_content_range(out, range,
				       txn->reader.object->facts.length);
	}
	reply_put_framing(txn, length);
}

static void put_derived_head(struct txn *txn)
{
	const struct object *object = txn->reader.object;
	struct buf *out = &txn->client->out;
	struct http_head head;

	object_parse_head(object, &head);
	if (txn->delivery.status == 206) {
		put_partial_head(txn, &head);
	} else if (txn->delivery.status == 304) {
		buf_add(out, STR("HTTP/1.1 304 Not Modified\r\n"));
		http_put_fields(out, &head, ~not_modified_fields);
	} else {
		buf_add(out, STR("HTTP/1.1 416 Range Not Satisfiable\r\n"));
		http_put_fields(out, &head, ~(FIELD(DATE) | FIELD(ETAG)));
		buf_printf(out, "Content-Range: bytes */%llu\r\n",
			   (unsigned long long)object->facts.length);
		reply_put_framing(txn, 0);
	}
}

static void put_whole_head(struct txn *txn)
{
	const struct object_facts *facts = &txn->reader.object->facts;
	struct str head = object_part(txn->reader.object, PART_HEAD);

	head.len -= strlen("\r\n");
	buf_add(&txn->client->out, head);
	if (facts->status != 204 &&
	    (txn->delivery.ranges.count || facts->length != LENGTH_UNKNOWN))
		reply_put_framing(txn, facts->length);
}

static void put_stamp(struct txn *txn)
{
	const struct object *object = txn->reader.object;
	struct stamp *stamp = &txn->delivery.stamp;
	int64_t held = txn->request->arrived - object->facts.stored;

	if (held > 0)
		stamp->quiet += held / (NS_PER_S / 1000);
	vouch_put_stamp(&txn->client->out, txn->request, stamp,
			txn->delivery.status);
	if (!txn->outcome.mechanism && object_was_public(object)) {
		struct stamp unused = *stamp;

		txn->outcome.mechanism = mechanism_letter(
			stamped_cover(txn->request, object, &unused, false)
				.mechanism);
	}
}

static void put_head(struct txn *txn)
{
	const struct object *object = txn->reader.object;
	const struct http_freshness *freshness = &object->facts.freshness;
	struct trail trail = { object_part(object, PART_VIA),
			       object_part(object, PART_CACHE_STATUS) };
	uint32_t age = http_current_age(
		freshness, txn->rounds ? clock_now() : txn->request->arrived);

	if (txn->delivery.status == object->facts.status)
		put_whole_head(txn);
	else
		put_derived_head(txn);
	buf_add(&txn->client->out, buf_str(&txn->leader.own_fields));
	/* An Age says that the origin was not asked (RFC 9111 section 5.1). */
	if (age || txn->leader.answer != ANSWER_OBJECT)
		http_put_number(&txn->client->out, STR("Age"), age);
	if (object_is(object, OBJECT_RENEWED))
		vouch_put_body_age(
			&txn->client->out, txn->request,
			(txn->request->arrived - object->facts.filled) /
				NS_PER_S);
	if (txn->delivery.stamp.epoch)
		put_stamp(txn);
	reply_end_head(txn, txn->delivery.status, &trail);
}

static enum step do_without(struct txn *txn, enum read_result why)
{
	const struct request *request = txn->request;
	bool has_asked = txn->leader.answer == ANSWER_OBJECT &&
			 txn->outcome.status == 200 &&
			 !txn->leader.is_duplicate;

	reader_close(&txn->reader);
	txn->leader.answer = ANSWER_PENDING;
	txn->outcome.is_hit = false;
	txn->outcome.ttl = 0;
	if (why != READ_FAILED && !request->is_by_digest &&
	    ++txn->rounds < LOSSES_MAX)
		return txn_go(txn, lookup);
	if (has_asked && why == READ_FAILED)
		return txn_fail(txn, failure_of(FAIL_CLOSED));
	if (cc_has(&request->cc, CC_ONLY_IF_CACHED))
		return txn_fail(txn, failure_of(FAIL_NOT_CACHED));
	txn->outcome = (struct outcome){ .forward = FWD_PARTIAL };
	return txn_go(txn, pass_request);
}

enum step deliver_head(struct txn *txn)
{
	struct reader *reader = &txn->reader;
	enum read_result result = reader_prepare(reader, &txn->delivery.ranges);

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
	if (txn->outcome.is_hit || txn->outcome.status == 304)
		observers_note_reuse(txn->request, reader->object);
	put_head(txn);
	return txn_go(txn, send_body);
}

/* Returns the status that the request's conditions and ranges call for. */
static unsigned int choose_status(struct txn *txn, const struct object *object)
{
	const struct http_head *request = &txn->request->head;
	const struct object_facts *facts = &object->facts;
	const struct spread_field *spread = &txn->request->spread;
	const struct stamp *stamp = &txn->delivery.stamp;
	bool has_stamps = stamp->epoch && spread->stamp.epoch;
	int64_t now = txn->request->arrived / NS_PER_S;
	struct http_head head;

	if (has_stamps && stamp_vouches_for(stamp, &spread->stamp))
		return 304;
	if (!(request->present & (HTTP_CACHE_CONDITIONS | FIELD(RANGE))))
		return facts->status;
	object_parse_head(object, &head);
	if (!has_stamps && !stamp->is_ambiguous &&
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
				  facts->length, &txn->delivery.ranges)) {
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
	struct delivery *delivery = &txn->delivery;
	struct http_ranges *ranges = &delivery->ranges;

	memset(delivery, 0, offsetof(struct delivery, ranges.items));
	reader_open(&txn->reader, txn->request, record, object);
	if (object_is_stamped(object))
		delivery->stamp = object_stamp(object);
	delivery->status = choose_status(txn, object);
	if (delivery->status == object->facts.status) {
		ranges->items[0] =
			(struct http_range){ 0, object->facts.length };
		ranges->count = object->facts.length &&
				txn->request->head.method == METHOD_GET;
	}
	if (http_has(&txn->request->head, FIELD_TPOT_SHARE) &&
	    sources_stand_in(txn))
		return STEP_NEXT;
	return txn_go(txn, deliver_head);
}
