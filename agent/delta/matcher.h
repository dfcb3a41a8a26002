/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Finds a body's bytes in a base that is at hand, to the exact byte. */
#ifndef TPOT_DELTA_MATCHER_H
#define TPOT_DELTA_MATCHER_H

#include "delta/segment.h" /* export */

/* Set the first two members of @base; the rest starts as zeroes. */
struct matcher {
	struct base base;
	uint64_t *slots; /* the index: each is a hash above an anchor's number */
	uint64_t indexed_from;
	uint64_t indexed_to;
	uint64_t lost; /* bytes since the last long match */
	struct buf scratch;
};

/* The most that its index takes, for a base of that length. */
size_t matcher_memory(uint64_t length);
void matcher_free(struct matcher *matcher);

/* Adds all of @text, the body's next bytes, to the segment that has been begun. */
void matcher_run(struct matcher *matcher, struct segments *delta,
		 struct str text);

#endif
