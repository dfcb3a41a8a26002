/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * RFC 9111 for a shared cache: what may be stored, and for how long. There is no
 * heuristic freshness. Times are nanoseconds since 1970.
 */
#ifndef TPOT_HTTP_POLICY_H
#define TPOT_HTTP_POLICY_H

#include "http/directives.h" /* export */

enum http_storable {
	STORABLE,
	UNSTORABLE_STATUS,
	UNSTORABLE_NO_STORE,
	UNSTORABLE_PRIVATE,
	UNSTORABLE_AUTHORIZED,
	UNSTORABLE_PERSONAL, /* it is not public, nor was the request anonymous */
	UNSTORABLE_COOKIE,
	UNSTORABLE_VARY,
	UNSTORABLE_USELESS, /* it could neither be fresh nor be validated */
};

/* These values are written to disk. */
enum http_freshness_flags {
	FRESHNESS_STATED = 1 << 0, /* the origin gave a lifetime */
	FRESHNESS_NO_CACHE = 1 << 1,
	FRESHNESS_MUST_REVALIDATE = 1 << 2,
	FRESHNESS_IMMUTABLE = 1 << 3,
};

/* Durations are in seconds. */
struct http_freshness {
	int64_t born; /* when its age was zero */
	uint32_t lifetime;
	uint32_t while_revalidating; /* how far past that it may be served */
	uint32_t if_error;
	uint32_t flags;
};

/* How a response came. */
struct http_exchange {
	int64_t asked;
	int64_t answered;
	int64_t lead; /* of those two over the wall clock */
	uint32_t age; /* see http_age() */
	bool is_cdn; /* see http_response_directives() */
	bool is_anonymous; /* see http_is_anonymous() */
	bool is_authorized; /* the request had Authorization */
	bool is_static; /* its publisher has found it the same for everyone */
};

/* The Age field; 0 if it is absent or malformed. */
uint32_t http_age(const struct http_head *response);

/*
 * Judges a final response to a GET, taking a 206 for the 200 that it is part
 * of. Always fills in @freshness.
 */
enum http_storable http_judge(const struct http_exchange *exchange,
			      const struct http_head *response,
			      struct http_freshness *freshness);

/* In whole seconds. */
uint32_t http_current_age(const struct http_freshness *freshness, int64_t now);

/* Is @status a failure that a stale copy may stand in for (RFC 5861)? */
bool http_status_is_failure(unsigned int status);

/* Does the request bind the caches upstream to ask the origin? */
bool http_insists(const struct http_directives *request);

#endif
