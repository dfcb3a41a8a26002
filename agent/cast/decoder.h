/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Turns one sender's packets into transfers, each at most once. A packet changes
 * nothing until its signature has been checked. No I/O, and no clock.
 */
#ifndef TPOT_CAST_DECODER_H
#define TPOT_CAST_DECODER_H

#include "cast/transfer.h"

#define DECODER_TRANSFERS_MAX 256
#define DECODER_SERIALS 1024
#define DECODER_ROOTS 8

enum verdict {
	VERDICT_TAKEN,
	VERDICT_COMPLETE,
	VERDICT_SPARE, /* it adds nothing to a transfer that has been seen */
	VERDICT_UNTIMELY,
	VERDICT_MALFORMED,
	VERDICT_FORGED,
	VERDICT_NO_ROOM,
};

struct decoder {
	struct public_key key;
	struct budget *budget;
	size_t length_max;
	/* A new transfer's serial is above this, which only rises. */
	uint64_t floor;
	/* And it is between these, which may follow a clock. */
	uint64_t earliest;
	uint64_t latest;
	uint64_t abandoned; /* how many were dropped incomplete */

	struct list transfers; /* the one that was touched last is last */
	unsigned int count;
	/* Two rings: of the transfers begun, and of the batches found genuine. */
	uint64_t serials[DECODER_SERIALS];
	uint64_t serial_count;
	struct tree_hash roots[DECODER_ROOTS];
	uint64_t root_count;
};

void decoder_init(struct decoder *decoder, const struct public_key *key,
		  struct budget *budget, size_t length_max);

/* Sets *@complete with VERDICT_COMPLETE. It stays until it is claimed. */
enum verdict decoder_take(struct decoder *decoder, struct str bytes,
			  int64_t now, struct transfer **complete);
/* NULL if there is none. */
struct transfer *decoder_find(const struct decoder *decoder, uint64_t serial);
/* Makes @transfer the caller's, complete or not. */
void decoder_claim(struct decoder *decoder, struct transfer *transfer);
/* Drops the transfers that nothing has been added to since @time. */
void decoder_expire(struct decoder *decoder, int64_t time);

#endif
