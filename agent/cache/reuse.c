// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/reuse.h"

#include "base/clock.h"
#include "cache/stamped.h"
#include "http/identity.h"
#include "http/policy.h"
#include "io/addr.h"
#include "removal/removals.h"
#include "request/published.h"
#include "request/request.h"

static bool is_large(const struct object_facts *facts)
{
	if (facts->length == LENGTH_UNKNOWN)
		return facts->flags & OBJECT_LARGE;
	return facts->length >= REUSE_DOWNLOAD_MIN;
}

static struct reuse_case case_of(const struct object_facts *facts,
				 const struct stamp *stamp)
{
	return (struct reuse_case){
		.freshness = facts->freshness,
		.fetcher = facts->fetcher,
		.is_download = facts->flags & OBJECT_STRONG_ETAG &&
			       is_large(facts),
		.is_checked = facts->flags & OBJECT_CHECKED,
		.is_published = stamp->epoch,
		.is_static = stamp->is_static,
	};
}

/* Whoever knows a body's digest was given it by the publisher. */
static bool is_reachable(const struct request *request,
			 const struct object_facts *facts, struct str scope)
{
	if (request->is_by_digest)
		return !(facts->flags & OBJECT_LOCAL) ||
		       addr_is_loopback(&request->client);
	if (scope.len)
		return str_equal(scope, request->own_scope);
	return request->trust == TRUST_SHARED &&
	       (request->origin.may_be_local || !(facts->flags & OBJECT_LOCAL));
}

static bool is_immutable(const struct request *request,
			 const struct object_facts *facts)
{
	return request->rule && request->rule->immutable &&
	       facts->status == 200;
}

static bool was_reachable(const struct request *request,
			  const struct object_facts *facts, struct str scope)
{
	return request->was_confirmed && !scope.len &&
	       !(facts->flags & OBJECT_LOCAL);
}

static void add_rule(struct reuse_case *c, const struct config_rule *rule,
		     const struct object_facts *facts)
{
	if (!rule)
		return;
	c->needs_check = rule->check;
	if (facts->status == 200)
		c->rule_lifetime = rule->lifetime_ms / 1000;
	if (facts->status < 500)
		c->rule_if_error = rule->stale_if_error_ms / 1000;
}

/* A signature may be for one range, and a client's own HEAD needs no copy. */
static bool fits_check(const struct request *request, struct str stored_head,
		       uint64_t length)
{
	struct http_range range;
	struct http_head head;

	return request->head.method == METHOD_GET &&
	       !http_parse_response(&head, stored_head, METHOD_GET) &&
	       http_find_asked_range(&request->head, &head, length, &range);
}

static void add_request(struct reuse_case *c, struct request *request,
			const struct object_facts *facts, struct str scope)
{
	c->request = request->cc;
	c->is_reachable = is_reachable(request, facts, scope);
	c->was_reachable = was_reachable(request, facts, scope);
	add_rule(c, request->rule, facts);
	c->is_published |= !!published_here(request->site);
	/* The operator's own rule holds for its clients, but not for its children. */
	c->is_immutable = is_immutable(request, facts) &&
			  !(c->is_published && request->spread.nonce);
	if (c->is_published && request->spread.is_again)
		c->request.present &= ~BIT(CC_NO_CACHE);
	if (http_reuse_needs_sender(c))
		c->sender = request_sender(request);
}

enum reuse reuse_query(struct request *request, const struct object *object,
		       struct reuse_query *query)
{
	const struct object_facts *facts = &object->facts;
	struct str scope = object_part(object, PART_SCOPE);
	enum removed removed = removed_since(
		request, scope, object_part(object, PART_TAGS), facts->stored);
	struct stamp stamp = object_stamp(object);
	struct reuse_case c = case_of(facts, &stamp);

	c.trip = query->trip;
	c.may_be_removed = removed == REMOVED_PERHAPS;
	c.is_removed =
		removed == REMOVED_YES ||
		(request->spread.is_anew && facts->filled < request->arrived);
	c.is_validated =
		facts->asked >= request->arrived &&
		(facts->flags & OBJECT_INSISTED || !http_insists(&request->cc));
	add_request(&c, request, facts, scope);
	c.fits_check = c.is_checked &&
		       fits_check(request, object_part(object, PART_HEAD),
				  facts->length);
	if (stamp.epoch && http_was_public(&c.freshness, c.is_static)) {
		struct coverage coverage = stamped_cover(
			request, object, &stamp, query->counts_as_request);

		c.is_covered = coverage.is_covered;
		query->mechanism = coverage.mechanism;
	}
	query->seq = stamp.seq;
	return http_decide_reuse(&c, query->now ? query->now : clock_now());
}

bool reuse_is_approved(struct request *request, const struct draft *draft,
		       enum reuse_lifetime restated)
{
	struct stamp stamp = draft_stamp(draft);
	struct reuse_case c = case_of(&draft->facts, &stamp);

	c.trip = TRIP_APPROVED;
	c.restated = restated;
	add_request(&c, request, &draft->facts, draft->parts[PART_SCOPE]);
	c.fits_check = c.is_checked &&
		       fits_check(request, draft->parts[PART_HEAD],
				  draft->facts.length);
	return reuse_is_allowed(http_decide_reuse(&c, draft->facts.stored));
}

enum reuse reuse_for_stranger(const struct request *request,
			      const struct object_facts *facts,
			      const struct stamp *stamp)
{
	struct reuse_case c = case_of(facts, stamp);

	c.is_reachable = true;
	c.needs_check = request_is_checked(request);
	c.is_immutable = is_immutable(request, facts);
	/* A publisher compares digests, which no two pages share. */
	c.is_download |= c.is_published;
	return http_decide_reuse(&c, facts->stored);
}
