// SPDX-License-Identifier: GPL-2.0
#include "peers/cluster/rank.h"

#include <math.h>

/* MurmurHash3's finaliser, after which each bit depends on all. */
static uint32_t mix(uint32_t bits)
{
	bits = (bits ^ bits >> 16) * 0x85ebca6b;
	bits = (bits ^ bits >> 13) * 0xc2b2ae35;
	return bits ^ bits >> 16;
}

/* FNV-1a */
uint32_t rank_hash(struct str text)
{
	uint32_t hash = 0x811c9dc5;

	for (size_t i = 0; i < text.len; i++)
		hash = (hash ^ (uint8_t)text.p[i]) * 0x01000193;
	return mix(hash);
}

/* The inverse of an exponential variate whose rate is the weight. */
double rank_score(uint32_t key, uint32_t member, unsigned int weight)
{
	return weight / -log((mix(key ^ member) + 0.5) / 0x1p32);
}
