/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Fetches slices that a stored object lacks, if the origin has that version. */
#ifndef TPOT_CACHE_REFILL_H
#define TPOT_CACHE_REFILL_H

#include "cache/reader.h"

/*
 * Attaches @reader to a fill of @range, in which it wants the byte @at. Returns
 * false if that is another's, which was already under way. With @is_direct the
 * reader is not left to find a slice on the disk, which has just failed it.
 */
bool refill_start(struct reader *reader, struct http_range range, uint64_t at,
		  bool is_direct);

/*
 * The same for a body that has no ranges. All of it is fetched again, and the
 * reader gets the rest only if it starts with @prefix, which this takes.
 */
void refill_replay(struct reader *reader, struct prefix *prefix);

#endif
