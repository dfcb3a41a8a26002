/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The master's threshold: an object is sent once enough receivers have missed
 * it. No I/O and no clock; times are in any one unit, and never negative.
 */
#ifndef TPOT_CAST_DEMAND_H
#define TPOT_CAST_DEMAND_H

#include "base/recent.h"

#define DEMAND_THRESHOLD_MAX 16

struct demand {
	struct recent objects;
	unsigned int threshold;
	int64_t window;
};

/* It takes @threshold receivers, within @window of the first. */
void demand_init(struct demand *demand, size_t objects, unsigned int threshold,
		 int64_t window);
void demand_free(struct demand *demand);
/* @object is a hash. Returns true if it is to be sent, and starts counting anew. */
bool demand_note(struct demand *demand, uint64_t object, uint32_t receiver,
		 int64_t now);
/* Ignores reports of @object before @until, such as those that cross it. */
void demand_hold(struct demand *demand, uint64_t object, int64_t now,
		 int64_t until);

#endif
