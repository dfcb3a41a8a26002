/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Purges. Each drops its objects from both tiers for good, and also binds the
 * fetches that were in flight when it came.
 */
#ifndef TPOT_PROXY_PURGE_H
#define TPOT_PROXY_PURGE_H

#include "proxy/object.h"

enum purge_kind {
	PURGE_KEY,
	PURGE_PREFIX, /* of a key */
	PURGE_TAG,
};

/*
 * Adds the number of responses dropped to *@count. False if the disk failed. It
 * blocks, so it is not for workers.
 */
bool purge(enum purge_kind kind, struct str text, uint64_t *count);

/* For an unsafe method. It does not block; @wait may be NULL. */
void purge_invalidate(struct str key, struct str scope,
		      struct store_wait *wait);

/* How many purges by prefix or tag have finished. */
uint64_t purge_count(void);

/* Does one that had not finished when that was @since cover any of @record? */
bool purge_has_hit(const struct blob *record, uint64_t since);

/* Frees what is remembered of them. */
void purge_stop(void);

#endif
