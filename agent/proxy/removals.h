/* SPDX-License-Identifier: GPL-2.0 */
/* When things were last purged or invalidated, so that nothing older is used. */
#ifndef TPOT_PROXY_REMOVALS_H
#define TPOT_PROXY_REMOVALS_H

#include "proxy/request.h"

enum removed {
	REMOVED_NO,
	REMOVED_PERHAPS, /* we have forgotten too much to say */
	REMOVED_YES,
};

/*
 * Has a removal at or after @time, a clock_now(), covered a copy in @scope that
 * would answer @request? @tags are the copy's, each ended by NUL. Every hit
 * calls it, so it takes no lock and does no I/O.
 */
enum removed removed_since(const struct request *request, struct str scope,
			   struct str tags, int64_t time);

/* Notes that the key with @hash is being purged or invalidated. */
void removals_note_key(uint64_t hash);
/* The same for a purge by prefix or tag. */
void removals_note_many(void);

#endif
