/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A delta is a series of segments, each of which says how to make the body's next
 * bytes and ends with a digest of all so far: docs/internals/spread-wire.md.
 */
#ifndef TPOT_DELTA_SEGMENT_H
#define TPOT_DELTA_SEGMENT_H

#include <sodium.h>

#include "delta/base.h" /* export */

/* The most that one may make, and the most that it may take. */
#define SEGMENT_TEXT_MAX MIB
#define SEGMENT_MAX (SEGMENT_TEXT_MAX + KIB)

/* Either end of a delta. It is aligned to 64. */
struct segments {
	crypto_generichash_state hash;
	uint64_t copied_to; /* in the base, by the last copy */
	uint64_t unmatched; /* literal bytes since then */
	struct buf out; /* a segment, or what one has made */
};

/* @start is the offset in the body at which the delta starts. */
void segments_init(struct segments *delta, uint64_t start);

/* Where the base would go on, if the literals have only overwritten some of it. */
static inline uint64_t segments_in_step(const struct segments *delta)
{
	return delta->copied_to + delta->unmatched;
}

/* These three make one in @out, which is empty. */
void segment_begin(struct segments *delta);
/* Adds @literal, and then @len bytes of the base from @from. @len may be 0. */
void segment_add(struct segments *delta, struct str literal, uint64_t from,
		 size_t len);
/* @text is all that it makes. */
void segment_end(struct segments *delta, struct str text, bool is_last);

/* The size of the one that @bytes start with, or 0 if that is not known yet. */
size_t segment_size(struct str bytes);
bool segment_is_last(struct str segment);

/* Makes its bytes in @out, which is empty. False if they are not to be trusted. */
bool segment_apply(struct segments *delta, struct str segment,
		   struct base *base);

#endif
