/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Entity tags, modification dates and conditions (RFC 9110 section 13). */
#ifndef TPOT_HTTP_VALIDATORS_H
#define TPOT_HTTP_VALIDATORS_H

#include "http/head.h"

/* The conditions that a cache evaluates. */
#define HTTP_CACHE_CONDITIONS (FIELD(IF_NONE_MATCH) | FIELD(IF_MODIFIED_SINCE))

/*
 * What names these very bytes, and so may join two ranges or go in If-Range:
 * a strong ETag, or without any ETag a date that is safely past. Else empty.
 */
struct str http_strong_validator(const struct http_head *response, int64_t now);

/* Empty unless it has one. */
struct str http_strong_etag(const struct http_head *response);

/* The weak comparison of section 8.8.3.2. */
bool http_etags_match(struct str a, struct str b);

/* Do the conditions of @request call for a 304? @now is in seconds. */
bool http_is_not_modified(const struct http_head *request,
			  const struct http_head *stored, int64_t now);

/* Is @stored known to be no later than the request's If-Unmodified-Since? */
bool http_is_unmodified(const struct http_head *request,
			const struct http_head *stored, int64_t now);

/* True if there is no If-Range, or it names @stored. */
bool http_if_range_holds(const struct http_head *request,
			 const struct http_head *stored, int64_t now);

/* Adds the conditions that ask whether @stored is still current. */
void http_put_conditions(struct buf *out, const struct http_head *stored);

/* Is @update, a 304 or the answer to a HEAD, about another version? */
bool http_contradicts(const struct http_head *update,
		      const struct http_head *stored);

/*
 * Adds @stored's status line and fields as @update changes them (RFC 9111
 * section 3.2), but for the fields in @skip. The old Date never stays.
 */
void http_put_updated(struct buf *out, const struct http_head *stored,
		      const struct http_head *update, uint64_t skip);

#endif
