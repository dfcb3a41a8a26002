// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "http/fields.h"
#include "http/policy.h"
#include "http/range.h"
#include "http/validators.h"
#include "http/vary.h"
#include "request/published.h"
#include "request/request.h"
#include "request/target.h"
#include "spread/stamp.h"

uint64_t upstream_request_selector(const struct request *request,
				   const struct match *match)
{
	const struct object *like = match->object ? match->object :
						    match->sibling;
	struct str spelling = request_spelling(request, request->stored_url);
	uint64_t selector = http_insists(&request->cc);
	DEFINE_BUF(text);

	if (spelling.len)
		selector += str_hash(spelling);
	if (!like || !object_part(like, PART_SELECTOR).len)
		return selector;
	http_put_selector_like(&text, object_part(like, PART_SELECTOR),
			       &request->head);
	selector += str_hash(buf_str(&text));
	return selector;
}

/* Returns whether there are any. */
static bool put_conditions(struct buf *out, const struct object *object)
{
	struct http_head stored;

	object_parse_head(object, &stored);
	http_put_conditions(out, &stored);
	return buf_len(out);
}

/* A publisher that knows of a change does not ask its backend's opinion. */
static bool may_validate(const struct request *request,
			 const struct object *object)
{
	struct stamp stamp = object_stamp(object);

	return !published_here(request->site) ||
	       stamped_cover(request, object, &stamp, false).is_covered;
}

/* Returns whether a 206 to it could be other than what the client wants. */
static bool put_range(struct buf *out, const struct http_head *request)
{
	struct str range = http_only(request, FIELD_RANGE);
	DEFINE_BUF(wide);
	bool differs = false;

	if (http_put_widened_range(&wide, range, SLICE_SIZE)) {
		http_put_field(out, STR("Range"), buf_str(&wide));
		differs = !str_equal(buf_str(&wide), range) ||
			  http_has(request, FIELD_IF_RANGE);
	}
	return differs;
}

bool upstream_request_keeps_range(const struct request *request)
{
	static const char *const signs[] = { "sig", "range", "token",
					     "policy" };
	struct str query = request->where.path;
	DEFINE_BUF(lower);
	bool is_signed = request_is_checked(request) ||
			 http_has(&request->head, FIELD_AUTHORIZATION);

	if (!http_has(&request->head, FIELD_RANGE))
		return false;
	str_cut(&query, '?');
	buf_add_lower(&lower, query);
	for (size_t i = 0; i < ARRAY_SIZE(signs); i++)
		is_signed |= !!memmem(buf_str(&lower).p, buf_len(&lower),
				      signs[i], strlen(signs[i]));
	return is_signed;
}

struct upstream *upstream_request_check(struct upstream_request *sent,
					struct request *request,
					const struct object *object,
					bool by_get, struct task *task)
{
	struct edits edits = {
		.skip = HTTP_CACHE_CONDITIONS,
		.is_for_cache = true,
		.is_head = !by_get && request_checks_by_head(request) &&
			   !object_is(object, OBJECT_NEEDS_GET),
	};
	struct http_head stored;
	DEFINE_BUF(extra);

	object_parse_head(object, &stored);
	if (!edits.is_head && http_strong_etag(&stored).len)
		http_put_field(&extra, STR("If-None-Match"),
			       http_strong_etag(&stored));
	edits.extra = buf_str(&extra);
	*sent = (struct upstream_request){ .is_validation = true,
					   .is_head = edits.is_head };
	return upstream_start(request, &edits, task);
}

struct upstream *upstream_request_send(struct upstream_request *sent,
				       struct request *request,
				       const struct match *match,
				       const struct body_name *sought,
				       bool wants_whole, struct task *task)
{
	const struct http_head *head = &request->head;
	bool is_get = head->method == METHOD_GET;
	bool is_root = published_here(request->site);
	struct edits edits = { .is_for_cache = true, .may_use_sources = true };
	DEFINE_BUF(extra);
	struct stamp held;

	*sent = (struct upstream_request){};
	if (is_get && match->object) {
		edits.skip |= HTTP_CACHE_CONDITIONS;
		held = object_stamp(match->object);
		edits.held = &held;
		if (match->object->facts.length == LENGTH_UNKNOWN)
			held.digest = (struct digest){};
		if (stamp_has_digest(held))
			edits.held_size = match->object->facts.length;
		/* A parent has no use for validators beside a digest. */
		sent->is_validation = may_validate(request, match->object) &&
				      ((edits.held_size && !is_root) ||
				       put_conditions(&extra, match->object) ||
				       held.epoch);
	} else if (digest_is_known(&sought->digest)) {
		edits.skip |= HTTP_CACHE_CONDITIONS;
		/* With no mark, only the digest can match. */
		held = (struct stamp){ .epoch = 1, .digest = sought->digest };
		edits.held = &held;
		edits.held_size = sought->size;
		sent->is_validation = !is_root;
		sent->is_seeking = true;
	} else if (is_get && !match->is_marked &&
		   request_outlasts_outages(request) &&
		   request_is_anonymous(request)) {
		/* A 304 would leave us nothing to serve in an outage. */
		edits.skip |= HTTP_CACHE_CONDITIONS;
	}
	/* Widening what will go unstored would only mean asking twice. */
	if (is_get && http_has(head, FIELD_RANGE) &&
	    (wants_whole || !upstream_request_keeps_range(request)) &&
	    (match->object || !match->is_marked)) {
		edits.skip |= FIELD(RANGE) | FIELD(IF_RANGE);
		sent->is_widened = !wants_whole && put_range(&extra, head);
	}
	edits.extra = buf_str(&extra);
	return upstream_start(request, &edits, task);
}
