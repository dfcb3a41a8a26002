/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Purges. Each drops its objects from both tiers for good, and also binds the
 * fetches that were in flight when it came.
 */
#ifndef TPOT_CACHE_PURGE_H
#define TPOT_CACHE_PURGE_H

#include "removal/removals.h"
#include "store/store.h"

/*
 * Adds the number of responses dropped to *@count: those under that spelling.
 * False if the disk failed. It blocks, so it is not for workers. The purge is
 * complete once @receipt is done.
 */
bool purge(enum purge_kind kind, struct str text, uint64_t *count,
	   struct receipt *receipt);

/* For an unsafe method. It does not block; @wait and @receipt may be NULL. */
void purge_invalidate(const struct removal *removal, struct store_wait *wait,
		      struct receipt *receipt);

/* The alias of @url in the other scheme: at its usual port, or else the same one. */
struct http_url purge_other_scheme(struct http_url url);

/* The keys that a removal of one URL is to name, each of them once. */
struct purge_keys {
	size_t count;
	struct buf keys[5];
};

void purge_keys_find(struct purge_keys *keys, struct http_url url);
void purge_keys_free(struct purge_keys *keys);

#endif
