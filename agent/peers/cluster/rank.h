/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Rendezvous hashing with weights. Whichever member scores highest for a key is
 * its primary, and the next its secondary. pac.c has the same in JavaScript, so
 * it keeps to 32 bits.
 */
#ifndef TPOT_PEERS_CLUSTER_RANK_H
#define TPOT_PEERS_CLUSTER_RANK_H

#include <math.h>

#include "base/str.h"

/* MurmurHash3's finaliser, after which each bit depends on all. */
static inline uint32_t rank_mix(uint32_t bits)
{
	bits = (bits ^ bits >> 16) * 0x85ebca6b;
	bits = (bits ^ bits >> 13) * 0xc2b2ae35;
	return bits ^ bits >> 16;
}

/* FNV-1a, of a key or of a member's address and port as text. */
static inline uint32_t rank_hash(struct str text)
{
	uint32_t hash = 0x811c9dc5;

	for (size_t i = 0; i < text.len; i++)
		hash = (hash ^ (uint8_t)text.p[i]) * 0x01000193;
	return rank_mix(hash);
}

/* The inverse of an exponential variate whose rate is the weight. */
static inline double rank_score(uint32_t key, uint32_t member,
				unsigned int weight)
{
	return weight / -log((rank_mix(key ^ member) + 0.5) / 0x1p32);
}

#endif
