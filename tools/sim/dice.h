/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Seeded random numbers, which are the same on every machine. */
#ifndef TPOT_SIM_DICE_H
#define TPOT_SIM_DICE_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#include "common/text.h"

static inline uint64_t dice_seed(uint64_t seed)
{
	return seed * 0x2545f4914f6cdd1d;
}

/* Above 0 and under 1. */
static inline double dice_uniform(uint64_t *dice)
{
	uint64_t mixed = *dice += 0x9e3779b97f4a7c15;

	mixed = (mixed ^ mixed >> 31) * 0xd6e8feb86659fd93;
	mixed = (mixed ^ mixed >> 32) * 0xd6e8feb86659fd93;
	return ((double)((mixed ^ mixed >> 32) >> 12) + 0.5) / 0x1p52;
}

/* With a mean of 1. */
static inline double dice_exponential(uint64_t *dice)
{
	return -log(dice_uniform(dice));
}

/* The running sums of @count weights that follow Zipf's law. Free them. */
static inline double *zipf_sums(uint32_t count, double exponent)
{
	double *sums = must(calloc(count, sizeof(*sums))), total = 0;

	for (uint32_t i = 0; i < count; i++) {
		total += pow(i + 1, -exponent);
		sums[i] = total;
	}
	return sums;
}

/* An index, by weights of which @cumulative holds the running sums. */
static inline uint32_t dice_pick(uint64_t *dice, const double *cumulative,
				 uint32_t count)
{
	double at = dice_uniform(dice) * cumulative[count - 1];
	uint32_t low = 0, high = count - 1;

	while (low < high) {
		uint32_t middle = (low + high) / 2;

		if (cumulative[middle] < at)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

#endif
