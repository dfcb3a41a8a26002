/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Turns a response into an object to store, or says why it can't be one. */
#ifndef TPOT_CACHE_ADMIT_H
#define TPOT_CACHE_ADMIT_H

#include "cache/object.h"
#include "http/head.h"
#include "http/range.h"
#include "upstream/upstream.h"

/* The reason is the counter that counts it. */
#define ADMITTED STAT_stored

/* These go only to the client whose request brought them. */
#define ADMIT_PERSONAL_FIELDS (FIELD(SET_COOKIE) | FIELD(AUTHENTICATION_INFO))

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
 * The same for a head with a Content-Length whose body will not come. It takes
 * that of @body, unless this is NULL. There is a draft whatever the result.
 */
enum stat_id admit_head(struct admission *admission, const struct upstream *up,
			int64_t asked, const struct object *body);

/* Adds the fields that admit_response() left out of a checked copy's head. */
void admit_put_own_fields(struct buf *out, const struct upstream *up);

/* Are its header fields those of another's request, and not public? */
bool admit_is_anothers(struct request *request, const struct object *stored);

/*
 * Drafts @stored as the head of @up's response updates it. There is a draft
 * unless the result is STAT_unstored_too_large.
 */
enum stat_id admit_update(struct admission *admission,
			  const struct upstream *up, int64_t asked,
			  const struct object *stored);

/* Judges @up's response by its head alone, and fills in @freshness. */
enum stat_id admit_judge(const struct upstream *up, int64_t asked,
			 struct http_freshness *freshness);

/* Does @up's response say no-store or private? */
bool admit_is_forbidden(const struct upstream *up);

/* Can ranges of the response with @head be told to be of one version? */
bool admit_is_resumable(const struct request *request,
			const struct http_head *head);

/* The largest body that is worth storing if lost slices can't be fetched. */
uint64_t admit_whole_limit(void);

/* Is it no 206, and yet by its Content-Range other than all of @length bytes? */
bool admit_is_mislabelled(const struct http_head *head, uint64_t length);

/* Reads which bytes a 200 or a 206 holds, and the length of the whole. */
bool admit_read_extent(const struct http_head *head, struct http_range *range,
		       uint64_t *length);

#endif
