// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/reuse.h"

#include "base/clock.h"

static bool was_public(const struct reuse_case *c)
{
	return http_was_public(&c->freshness, c->is_static);
}

static bool is_public(const struct reuse_case *c, int64_t now)
{
	return c->is_static ||
	       http_current_age(&c->freshness, now) < c->freshness.lifetime;
}

static bool was_anonymous(const struct reuse_case *c)
{
	return c->fetcher != SENDER_PERSONAL;
}

/* The operator can say that a URL never changes, but not whose an answer is. */
static bool is_immutable(const struct reuse_case *c)
{
	return c->is_immutable && (was_public(c) || was_anonymous(c));
}

/* The same goes for a lifetime, and a published site has its own say. */
static uint32_t lifetime_of(const struct reuse_case *c)
{
	if (c->freshness.flags & (FRESHNESS_STATED | FRESHNESS_NO_CACHE) ||
	    !c->rule_lifetime || !was_anonymous(c) || c->is_published)
		return c->freshness.lifetime;
	return c->rule_lifetime;
}

/* Did the origin see nothing that tells the request from the one that fetched? */
static bool is_fetchers_twin(const struct reuse_case *c)
{
	return was_anonymous(c) && c->sender == c->fetcher;
}

/* Would a 304 show that the copy is what the origin has for this request? */
static bool can_be_approved(const struct reuse_case *c)
{
	return is_fetchers_twin(c) || c->is_download;
}

/*
 * A 304 may be about another page with the same date. So one with no lifetime
 * can't renew the copy's, and another cache's can't make the copy public.
 */
static bool is_approved(const struct reuse_case *c, int64_t now)
{
	if (c->restated == LIFETIME_BORROWED && !c->is_download)
		return false;
	return can_be_approved(c) || is_immutable(c) || c->is_static ||
	       (c->restated && is_public(c, now));
}

bool http_reuse_needs_sender(const struct reuse_case *c)
{
	return c->trip == TRIP_APPROVED || (!was_public(c) && !is_immutable(c));
}

/* RFC 9111 section 5.2.1 */
static bool is_declined(const struct reuse_case *c, int64_t now)
{
	const struct http_directives *cc = &c->request;
	const struct http_freshness *life = &c->freshness;
	uint64_t age = http_current_age(life, now);

	if (!cc->present)
		return false;
	if (cc_has(cc, CC_NO_CACHE))
		return true;
	if (is_immutable(c))
		return false;
	/* What is covered is current, however old it is. */
	if (c->is_published)
		return http_insists(cc);
	if (cc_has(cc, CC_MIN_FRESH) &&
	    age + cc->seconds[CC_MIN_FRESH] >= lifetime_of(c))
		return true;
	/* A reload need not validate what can't change (RFC 8246). */
	if (life->flags & FRESHNESS_IMMUTABLE && age < life->lifetime)
		return false;
	return cc_has(cc, CC_MAX_AGE) &&
	       now - life->born >= cc->seconds[CC_MAX_AGE] * NS_PER_S;
}

/* Is it within @allowance seconds past its lifetime (RFC 5861)? */
static bool may_be_stale(const struct reuse_case *c, uint64_t allowance,
			 int64_t now)
{
	return allowance && !c->is_published && !c->may_be_removed &&
	       (was_public(c) || is_immutable(c) || is_fetchers_twin(c)) &&
	       !cc_has(&c->request, CC_NO_CACHE) &&
	       http_current_age(&c->freshness, now) <
		       c->freshness.lifetime + allowance;
}

/* May it stand in for an origin that has failed, by the operator's word? */
static bool outlasts_outage(const struct reuse_case *c, int64_t now)
{
	uint64_t limit = (uint64_t)lifetime_of(c) + c->rule_if_error;

	return c->rule_if_error && !c->is_published && !c->may_be_removed &&
	       (was_public(c) || was_anonymous(c)) &&
	       !cc_has(&c->request, CC_NO_CACHE) &&
	       (is_immutable(c) ||
		http_current_age(&c->freshness, now) < limit);
}

/* Nothing but the origin's answer to this very request will do. */
static enum reuse decide_checked(const struct reuse_case *c)
{
	if (!c->is_checked || !c->needs_check || !c->fits_check)
		return REUSE_PERSONAL;
	return c->trip == TRIP_APPROVED ? REUSE_APPROVED : REUSE_UNCHECKED;
}

static enum reuse decide_public(const struct reuse_case *c, int64_t now)
{
	bool goes_by_lease = c->is_published && !is_immutable(c);

	if (c->is_validated)
		return REUSE_VALIDATED;
	if (c->may_be_removed)
		return REUSE_IN_DOUBT;
	if (goes_by_lease && !c->is_covered)
		return REUSE_UNCOVERED;
	if (is_declined(c, now))
		return REUSE_DECLINED;
	return goes_by_lease ? REUSE_COVERED : REUSE_FRESH;
}

enum reuse http_decide_reuse(const struct reuse_case *c, int64_t now)
{
	bool is_checked = c->is_checked || c->needs_check;
	bool stands_in = c->trip == TRIP_FAILED && !is_checked &&
			 outlasts_outage(c, now);

	if (!c->is_reachable && !(c->was_reachable && stands_in))
		return REUSE_UNREACHABLE;
	if (c->is_removed)
		return REUSE_REMOVED;
	if (is_checked)
		return decide_checked(c);
	if (stands_in)
		return REUSE_ON_ERROR;
	if (c->trip == TRIP_APPROVED)
		return is_approved(c, now) ? REUSE_APPROVED : REUSE_PERSONAL;
	if (c->trip == TRIP_FAILED &&
	    may_be_stale(c, c->freshness.if_error, now))
		return REUSE_ON_ERROR;
	if (is_public(c, now) || is_immutable(c) ||
	    http_current_age(&c->freshness, now) < lifetime_of(c))
		return decide_public(c, now);
	if (may_be_stale(c, c->freshness.while_revalidating, now) &&
	    !cc_has(&c->request, CC_MAX_AGE) && !is_declined(c, now))
		return REUSE_WHILE_REVALIDATING;
	if (was_public(c))
		return REUSE_EXPIRED;
	return can_be_approved(c) ? REUSE_NOT_PUBLIC : REUSE_PERSONAL;
}
