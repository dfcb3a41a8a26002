/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Estimates as 16-bit floats: zero, or 2^-24 to 2^40 to one part in a thousand.
 * Six bits of exponent and nine of fraction leave the lowest bit for the user.
 */
#ifndef TPOT_SPREAD_MINIFLOAT_H
#define TPOT_SPREAD_MINIFLOAT_H

#include <math.h>
#include <stdint.h>

#define MINIFLOAT_FLAG 1U

/* Where a minifloat's bits are in a double's, and 2^-24 in those bits. */
#define MINIFLOAT_SHIFT (52 - 9)
#define MINIFLOAT_BIAS ((1023 - 24) << 9)

union minifloat_double {
	double value;
	int64_t bits;
};

static inline uint16_t minifloat_pack(double value)
{
	int64_t steps = (union minifloat_double){ value }.bits >>
			(MINIFLOAT_SHIFT - 1);

	if (!(value > 0))
		return 0;
	steps = (steps + 1) / 2 - MINIFLOAT_BIAS;
	if (steps > INT16_MAX)
		steps = INT16_MAX;
	return steps < 1 ? 2 : 2 * steps;
}

static inline double minifloat_value(uint16_t packed)
{
	int64_t steps = packed >> 1;

	if (!steps)
		return 0;
	return (union minifloat_double){ .bits = (steps + MINIFLOAT_BIAS)
						 << MINIFLOAT_SHIFT }
		.value;
}

#endif
