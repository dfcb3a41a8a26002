/* SPDX-License-Identifier: GPL-2.0 */
/* Turns a response into an object to store, or says why it can't be one. */
#ifndef TPOT_PROXY_ADMIT_H
#define TPOT_PROXY_ADMIT_H

#include "http/range.h"
#include "proxy/object.h"
#include "proxy/upstream.h"

/* The reason is the counter that counts it. */
#define ADMITTED STAT_stored

struct admission {
	struct draft draft; /* has no body yet */
	struct buf text; /* holds the draft's parts; free it */
	struct stamp stamp; /* the same; no epoch if it is not published */
	struct http_range range; /* of the object, that the response holds */
};

/* A 206 is admitted as the 200 that it is a part of. */
enum stat_id admit_response(struct admission *admission,
			    const struct upstream *up, int64_t asked);

/*
 * Drafts @stored as a 304 or a HEAD's answer updates it. Unless the result is
 * STAT_unstored_too_large, the draft is good for the request that asked.
 */
enum stat_id admit_update(struct admission *admission,
			  const struct upstream *up, int64_t asked,
			  const struct object *stored);

/* Does @up's response say no-store or private? */
bool admit_is_forbidden(const struct upstream *up);

/* Can ranges of the response with @head be told to be of one version? */
bool admit_is_resumable(const struct request *request,
			const struct http_head *head);

/* Reads which bytes a 200 or a 206 holds, and the length of the whole. */
bool admit_read_extent(const struct http_head *head, struct http_range *range,
		       uint64_t *length);

#endif
