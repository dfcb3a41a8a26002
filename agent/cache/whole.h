/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Objects that are read and stored in one piece, as replicas are. */
#ifndef TPOT_CACHE_WHOLE_H
#define TPOT_CACHE_WHOLE_H

#include "cache/fetch.h"
#include "cache/object.h"
#include "upstream/upstream.h"

struct whole {
	struct str content; /* a head with a Content-Length, and the body */
	struct stamp stamp;
	int64_t asked; /* 0 if it came unasked */
	int64_t fetched; /* when another host had it from upstream; 0: just now */
	bool is_signed; /* by the operator's key, so it need not be stamped */
	size_t replica_size; /* as it came, if it did */
	bool is_local; /* see addr_is_local() */
};

/* Adds the content of @up's response; or only the head of that. */
void whole_put_head(struct buf *out, const struct upstream *up,
		    uint64_t length);
void whole_put_content(struct buf *out, const struct upstream *up,
		       struct str body);
/*
 * Stores it as the answer to @request, unless a newer version is there, and
 * completes its stamp. Returns false if it is not a response that anyone may
 * have, or was fetched before a purge. It may wait for the disk, so it is not for
 * workers.
 */
bool whole_store(struct request *request, struct whole *whole);
/*
 * The same for @up's head alone, which @whole has the rest of. False unless the
 * body, of @length and with the stamp's digest, can be fetched by range.
 */
bool whole_store_head(const struct upstream *up, struct whole *whole,
		      uint64_t length);
/*
 * The same for content that lacks its body, which has the stamp's digest. False
 * unless the copy in memory has that body, and so can keep it.
 */
bool whole_renew(struct request *request, struct whole *whole);
/*
 * Fetches it in the background, as any miss would. Returns false if a copy is
 * covered or on its way. @report may be NULL.
 */
bool whole_fetch(struct request *request, struct fetch_report *report);

/*
 * Gives @stamp to the copy in memory, if that has the same fields and body.
 * Returns false if there is no such copy, nor one that is still coming in.
 */
bool whole_restamp(const struct request *request, const struct stamp *stamp,
		   uint64_t length);
/* The digest of the copy in memory, if that is covered and it is known. */
struct digest whole_covered_digest(const struct request *request);
/* The copy in memory that @request would get, or NULL. It is only lent. */
const struct object *whole_find(const struct request *request);

#endif
