/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Who may have a copy. This one function decides whether a response may go to a
 * request other than the one that fetched it, wherever the copy is: stored,
 * still coming in, or at another agent. docs/reference/access.md gives the
 * rules in words.
 */
#ifndef TPOT_HTTP_REUSE_H
#define TPOT_HTTP_REUSE_H

#include "http/policy.h"

/*
 * Two users' pages can share a date and even an ETag, so a 304 does not show
 * that one's page is the other's. From this size on it is a download and no page,
 * and its strong ETag is believed.
 */
#define REUSE_DOWNLOAD_MIN (256 * KIB)

/* In place of the hash of a sender, for a request that is not anonymous. */
#define SENDER_PERSONAL 0

enum reuse {
	/* It may be served. */
	REUSE_FRESH,
	REUSE_COVERED,
	REUSE_VALIDATED, /* while this request waited, and it is public */
	REUSE_APPROVED, /* by the origin, for this very request */
	REUSE_WHILE_REVALIDATING,
	REUSE_ON_ERROR,
	/* The origin must be asked about it. */
	REUSE_DECLINED, /* by the request's own Cache-Control */
	REUSE_UNCOVERED,
	REUSE_IN_DOUBT,
	REUSE_EXPIRED,
	REUSE_NOT_PUBLIC,
	REUSE_UNCHECKED,
	/* For this request it does not exist. */
	REUSE_PERSONAL,
	REUSE_REMOVED,
	REUSE_UNREACHABLE,
};

static inline bool reuse_is_allowed(enum reuse reuse)
{
	return reuse < REUSE_DECLINED;
}

/* Is it current, with nothing left to ask the origin? */
static inline bool reuse_needs_no_trip(enum reuse reuse)
{
	return reuse <= REUSE_COVERED;
}

/* Is it one that anyone may have, though perhaps only once it is validated? */
static inline bool reuse_is_for_anyone(enum reuse reuse)
{
	return reuse < REUSE_NOT_PUBLIC;
}

static inline bool reuse_is_refused(enum reuse reuse)
{
	return reuse >= REUSE_PERSONAL;
}

/* What has come of a request's own trip upstream. */
enum reuse_trip {
	TRIP_NONE,
	TRIP_APPROVED, /* the answer names this copy, and has updated it */
	TRIP_FAILED,
};

/* Did an approval come with a lifetime of its own, that holds for anyone? */
enum reuse_lifetime {
	LIFETIME_NONE,
	LIFETIME_GIVEN,
	/* The copy never had one, and this is that of another cache's copy. */
	LIFETIME_BORROWED,
};

/* All that is known of one copy and one request. */
struct reuse_case {
	struct http_freshness freshness;
	uint64_t fetcher; /* the sender of the request that brought the body */
	bool is_download; /* see REUSE_DOWNLOAD_MIN */
	bool is_immutable; /* by a rule */
	uint32_t rule_lifetime; /* in seconds, as is the next */
	uint32_t rule_if_error;
	bool is_checked; /* it was fetched under a rule with "check" */
	bool is_published;
	bool is_covered;
	bool is_static;
	bool is_removed;
	bool may_be_removed;
	bool is_validated; /* by a trip begun after the request arrived */

	struct http_directives request;
	uint64_t sender; /* read only if http_reuse_needs_sender() */
	bool is_reachable; /* the request could have gone where the copy is from */
	bool was_reachable; /* by the last word of a DNS that now fails */
	bool needs_check; /* it is under such a rule */
	bool fits_check; /* it would be sent no more than it asks the origin for */
	enum reuse_trip trip;
	enum reuse_lifetime restated; /* by the approval */
};

/* Has the origin said that anyone may have it, now or for a time that is over? */
static inline bool http_was_public(const struct http_freshness *freshness,
				   bool is_static)
{
	return freshness->lifetime || is_static;
}

/* Working out the sender takes time, which a hit can do without. */
bool http_reuse_needs_sender(const struct reuse_case *c);

enum reuse http_decide_reuse(const struct reuse_case *c, int64_t now);

#endif
