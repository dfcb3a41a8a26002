/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Cache-Control (RFC 9111 section 5.2) and CDN-Cache-Control (RFC 9213). */
#ifndef TPOT_HTTP_DIRECTIVES_H
#define TPOT_HTTP_DIRECTIVES_H

#include "http/head.h"

/* Larger numbers of seconds count as this one. */
#define HTTP_SECONDS_MAX 2147483648U

enum http_directive {
	/* These take a number of seconds. */
	CC_MAX_AGE,
	CC_S_MAXAGE,
	CC_MIN_FRESH,
	CC_STALE_WHILE_REVALIDATE,
	CC_STALE_IF_ERROR,
	/* These take nothing that we heed. */
	CC_NO_CACHE,
	CC_NO_STORE,
	CC_PRIVATE,
	CC_PUBLIC,
	CC_MUST_REVALIDATE,
	CC_PROXY_REVALIDATE,
	CC_MUST_UNDERSTAND,
	CC_IMMUTABLE,
	CC_ONLY_IF_CACHED,
	CC_COUNT
};

struct http_directives {
	uint32_t present;
	uint32_t seconds[CC_NO_CACHE]; /* 0 if absent or not a number */
	bool is_targeted; /* from CDN-Cache-Control, so Expires doesn't count */
};

static inline bool cc_has(const struct http_directives *cc,
			  enum http_directive directive)
{
	return cc->present & BIT(directive);
}

/* 0 if @text is not a number. */
uint32_t http_seconds(struct str text);

void http_request_directives(const struct http_head *request,
			     struct http_directives *cc);

/* A cache that acts for the origin, @is_cdn, prefers CDN-Cache-Control. */
void http_response_directives(const struct http_head *response, bool is_cdn,
			      struct http_directives *cc);

#endif
