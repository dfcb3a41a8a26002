/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A child's description of its base, for a parent that lacks that body: a rolling
 * hash of each block, much as in rsync. It is small enough for a header field.
 * A parent that has the base's outline makes a closer one for itself.
 */
#ifndef TPOT_DELTA_SIGNATURE_H
#define TPOT_DELTA_SIGNATURE_H

#include "delta/segment.h" /* export */
#include "http/range.h"
#include "request/outline.h"

#define SIGNATURE_BLOCKS_MAX 5120
#define SIGNATURE_BLOCK_MAX (SEGMENT_TEXT_MAX / 2)

struct signature {
	uint64_t multiplier;
	uint64_t start; /* of the first block, in the base */
	size_t block; /* their size */
	size_t count;
	struct buf hashes; /* as they are sent; at the child, those made so far */
	/* Only at the parent. */
	uint64_t *values;
	uint32_t *slots; /* each is 0, or 1 + a block's number */
	size_t slot_count;
};

/* Chooses the blocks of a base of @length that may help to make @wanted. */
void signature_plan(struct signature *signature, uint64_t length,
		    struct http_range wanted);
/* Hashes some more of them. Returns true when that is all. */
bool signature_extend(struct signature *signature, struct base *base);
/* Adds it in base64, with the blocks that have been hashed. */
void signature_put(struct buf *out, const struct signature *signature);

/* It is to be freed even if this fails. */
bool signature_parse(struct signature *signature, struct str base64);
/* Chooses the blocks of @outline that may help to make @wanted; perhaps none. */
void signature_plan_from(struct signature *signature,
			 const struct outline *outline,
			 struct http_range wanted);
/* Takes their hashes. That is too slow for a worker. */
void signature_fill_from(struct signature *signature,
			 const struct outline *outline);
/* What it takes at the parent. */
size_t signature_memory(const struct signature *signature);
void signature_free(struct signature *signature);

/*
 * Adds @text to the segment that has been begun, and returns how much of it.
 * Unless @is_last, it leaves less than a block, for the next call to start with.
 */
size_t signature_match(const struct signature *signature,
		       struct segments *delta, struct str text, bool is_last);

#endif
