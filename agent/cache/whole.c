// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/whole.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/digester.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "http/reuse.h"
#include "http/sloppy.h"
#include "removal/removals.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"

#define WRITES_MAX 16

void whole_put_head(struct buf *out, const struct upstream *up, uint64_t length)
{
	http_put_status_line(out, &up->head);
	http_put_fields(out, &up->head,
			FIELD(CONTENT_LENGTH) | FIELD(SPREAD) | FIELD(TRAILER));
	if (upstream_is_sloppy(up))
		buf_add(out, STR(HTTP_SLOPPY_LINE));
	http_put_number(out, STR("Content-Length"), length);
	buf_add(out, STR("\r\n"));
}

void whole_put_content(struct buf *out, const struct upstream *up,
		       struct str body)
{
	whole_put_head(out, up, body.len);
	buf_add(out, body);
}

const struct object *whole_find(const struct request *request)
{
	const struct object *object =
		record_match(memory_find(request->key, request->hash), request)
			.object;

	return object && str_equal(object_part(object, PART_SCOPE),
				   request_scope(request)) ?
		       object :
		       NULL;
}

static bool store_slices(const struct request *request,
			 const struct draft *draft, struct str body)
{
	struct disk_labels labels = { request->key, draft->parts[PART_TAGS] };
	struct store_wait *writes = store_wait_new(NULL);

	for (uint64_t index = 0; body.len; index++) {
		struct str data = str_make(body.p, MIN(body.len, SLICE_SIZE));
		struct slice_key name;
		struct blob *slice = blob_new_sendable(
			slice_key(&name, draft->facts.id, index), data.len);
		bool is_written = slice && blob_write(slice, 0, data);

		if (is_written) {
			memory_put(slice);
			store_write_slice(slice, &labels, writes);
		}
		blob_put(slice);
		if (!is_written)
			break;
		body = str_skip(body, data.len);
		/* More than this at once would overrun the disk's queue. */
		if (writes->pending >= WRITES_MAX)
			store_wait_block(writes);
	}
	store_wait_end(writes);
	return !body.len;
}

static bool is_overtaken(const struct request *request,
			 const struct whole *whole)
{
	return whole->fetched && removed_since(request, request_scope(request),
					       STR(""), whole->fetched);
}

/* A private lock is always had at once. */
static void lock_acquire_private(struct cache_lock *lock,
				 const struct request *request)
{
	*lock = (struct cache_lock){ .key = request->key,
				     .hash = request->hash,
				     .scope = request_scope(request) };
	lock_acquire(lock, NULL, NULL);
}

static void commit(struct request *request, const struct whole *whole,
		   struct draft *draft, struct str body)
{
	struct cache_lock lock;
	bool is_stored;

	if (draft->facts.flags & OBJECT_PENDING) {
		draft->facts.flags ^= OBJECT_PENDING | OBJECT_INLINE;
		draft->parts[PART_BODY] = body;
	} else if (!store_slices(request, draft, body)) {
		return;
	}
	lock_acquire_private(&lock, request);
	/* A removal before the lock was taken has cancelled nothing. */
	if (!is_overtaken(request, whole))
		blob_put(cache_commit(&lock, request, draft, &is_stored));
	lock_release(&lock);
}

static bool parse(struct http_head *head, struct str content, struct str *body)
{
	uint32_t scanned = 0;
	size_t len = http_head_length(content, &scanned);

	*body = str_skip(content, len);
	return len && len <= HTTP_HEAD_MAX &&
	       !http_parse_response(head, str_make(content.p, len),
				    METHOD_GET) &&
	       head->status >= 200 && head->status != 206 &&
	       head->framing <= FRAMING_LENGTH &&
	       (head->framing ? head->content_length : 0) == body->len;
}

/* A signed one may also be a download that each request has to validate. */
static bool is_of_use(const struct request *request, const struct whole *whole,
		      const struct draft *draft)
{
	enum reuse reuse =
		reuse_for_stranger(request, &draft->facts, &whole->stamp);

	return whole->is_signed ? !reuse_is_refused(reuse) :
				  reuse_is_for_anyone(reuse);
}

bool whole_store(struct request *request, struct whole *whole)
{
	/* Admission looks at a response as if it had just come from upstream. */
	struct upstream *up = must_zalloc(sizeof(*up));
	struct admission admission = {};
	bool is_admitted = false;
	struct str body;

	request_count_fetched(request, whole->replica_size);
	up->request = request;
	up->is_local = whole->is_local;
	up->voucher.stamp = whole->stamp;
	if ((whole->stamp.epoch || whole->is_signed) &&
	    !is_overtaken(request, whole) &&
	    parse(&up->head, whole->content, &body))
		is_admitted = admit_response(&admission, up,
					     whole->fetched ?
						     whole->fetched :
						     clock_now()) == ADMITTED &&
			      is_of_use(request, whole, &admission.draft);
	if (is_admitted) {
		admission.draft.facts.asked = whole->asked;
		admission.draft.facts.flags &= ~OBJECT_UNHASHED;
		if (whole->stamp.epoch)
			admission.stamp.digest = digest_of(body);
		stamped_compare(&admission, up, whole_find(request));
		whole->stamp = admission.stamp;
		commit(request, whole, &admission.draft, body);
		stamped_report(&admission, up, whole->replica_size);
	}
	buf_free(&admission.text);
	free(up);
	return is_admitted;
}

static bool parse_head_alone(struct http_head *head, struct str content)
{
	uint32_t scanned = 0;

	return content.len <= HTTP_HEAD_MAX &&
	       http_head_length(content, &scanned) == content.len &&
	       !http_parse_response(head, content, METHOD_GET) &&
	       head->status == 200 && head->framing <= FRAMING_LENGTH;
}

bool whole_renew(struct request *request, struct whole *whole)
{
	const struct object *held = whole_find(request);
	struct upstream *up = must_zalloc(sizeof(*up));
	struct admission admission = {};
	struct draft *draft = &admission.draft;
	bool is_admitted;

	up->request = request;
	up->is_local = whole->is_local;
	up->voucher.stamp = whole->stamp;
	is_admitted = held && whole->stamp.epoch &&
		      parse_head_alone(&up->head, whole->content) &&
		      stamped_can_lend_body(up, held) &&
		      admit_head(&admission, up, clock_now(), held) ==
			      ADMITTED &&
		      is_of_use(request, whole, draft);
	if (is_admitted) {
		draft->facts.asked = whole->asked;
		stamped_compare(&admission, up, held);
		whole->stamp = admission.stamp;
		commit(request, whole, draft, STR(""));
		/* What an unchanged body costs says nothing of a change's cost. */
		stamped_report(&admission, up, 0);
		stat_inc(STAT_bodies_unchanged);
	}
	buf_free(&admission.text);
	free(up);
	return is_admitted;
}

bool whole_store_head(const struct upstream *up, struct whole *whole,
		      uint64_t length)
{
	struct upstream *copy = must_alloc(sizeof(*copy));
	struct admission admission = {};
	struct object_facts *facts = &admission.draft.facts;
	bool is_admitted;

	*copy = *up;
	copy->voucher.stamp = whole->stamp;
	is_admitted =
		admit_response(&admission, copy, whole->asked) == ADMITTED &&
		facts->flags & OBJECT_RESUMABLE &&
		facts->flags & OBJECT_STRONG_ETAG && facts->length == length;
	if (is_admitted) {
		stamped_compare(&admission, copy, whole_find(up->request));
		commit(up->request, whole, &admission.draft, STR(""));
	}
	buf_free(&admission.text);
	free(copy);
	return is_admitted;
}

static bool is_covered(const struct request *request,
		       const struct object *object)
{
	struct stamp stamp = object_stamp(object);

	return stamped_cover(request, object, &stamp, false).is_covered;
}

bool whole_fetch(struct request *request, struct fetch_report *report)
{
	struct fetch_order order = {
		.request = request,
		.record = memory_find(request->key, request->hash),
		.report = report,
	};

	order.match = record_match(order.record, request);
	return (!order.match.object ||
		!is_covered(request, order.match.object)) &&
	       fetch_start(&order, NULL, NULL) == LOCK_ACQUIRED;
}

struct digest whole_covered_digest(const struct request *request)
{
	const struct object *held = whole_find(request);

	return held && is_covered(request, held) ? object_stamp(held).digest :
						   (struct digest){};
}

static void restamp(const struct request *request, const struct object *held,
		    struct stamp stamp)
{
	struct digest hashed = object_digest(held);
	struct cache_lock lock;

	stamp.is_ambiguous |= object_stamp(held).is_ambiguous;
	lock_acquire_private(&lock, request);
	cache_restamp(&lock, held->facts.id, &stamp, digest_is_known(&hashed));
	lock_release(&lock);
}

bool whole_restamp(const struct request *request, const struct stamp *stamp,
		   uint64_t length)
{
	const struct object *held = whole_find(request);
	struct stamp old = held ? object_stamp(held) : (struct stamp){};

	if (!held || old.mark != stamp->mark || !is_covered(request, held))
		return false;
	if (digest_is_known(&old.digest)) {
		if (!digest_equal(&old.digest, &stamp->digest))
			return false;
	} else if (!object_is(held, OBJECT_RESUMABLE)) {
		return true;
	} else if (held->facts.length != length ||
		   !object_is(held, OBJECT_STRONG_ETAG)) {
		/* Its slices may be those of a visitor's own, with the same date. */
		return false;
	}
	if (old.is_static != stamp->is_static)
		restamp(request, held, *stamp);
	return true;
}
