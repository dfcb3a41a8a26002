/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Estimates as 16-bit floats: zero, or 2^-24 to 2^40 to one part in a thousand.
 * Six bits of exponent and nine of fraction leave the lowest bit for the user.
 */
#ifndef TPOT_SPREAD_FIGURE_H
#define TPOT_SPREAD_FIGURE_H

#include <math.h>
#include <stdint.h>

#define FIGURE_FLAG 1U

/* Where a figure's bits are in a double's, and 2^-24 in those bits. */
#define FIGURE_SHIFT (52 - 9)
#define FIGURE_BIAS ((1023 - 24) << 9)

union figure_double {
	double value;
	int64_t bits;
};

static inline uint16_t figure_pack(double value)
{
	int64_t steps = (union figure_double){ value }.bits >>
			(FIGURE_SHIFT - 1);

	if (!(value > 0))
		return 0;
	steps = (steps + 1) / 2 - FIGURE_BIAS;
	if (steps > INT16_MAX)
		steps = INT16_MAX;
	return steps < 1 ? 2 : 2 * steps;
}

static inline double figure_value(uint16_t figure)
{
	int64_t steps = figure >> 1;

	if (!steps)
		return 0;
	return (union figure_double){ .bits = (steps + FIGURE_BIAS)
					      << FIGURE_SHIFT }
		.value;
}

#endif
