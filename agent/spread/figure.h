/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Estimates in 16 bits, on a logarithmic scale: zero, or 2^-24 to 2^40 to one
 * part in a thousand. The lowest bit is left for the user.
 */
#ifndef TPOT_SPREAD_FIGURE_H
#define TPOT_SPREAD_FIGURE_H

#include <math.h>
#include <stdint.h>

#define FIGURE_FLAG 1U

static inline uint16_t figure_pack(double value)
{
	double steps;

	if (!(value > 0))
		return 0;
	steps = round((log2(value) + 24) * 512);
	return (uint16_t)fmin(fmax(steps, 1), INT16_MAX) << 1;
}

static inline double figure_value(uint16_t figure)
{
	int steps = figure >> 1;

	return steps ? exp2(steps / 512.0 - 24) : 0;
}

#endif
