/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Whether the agent has more work than its processors or its disk can do. It
 * takes five seconds of that to become saturated, and five of ease to recover.
 * Being short of descriptors counts at once.
 */
#ifndef TPOT_SERVER_SATURATION_H
#define TPOT_SERVER_SATURATION_H

#include "base/util.h"

enum resource {
	RESOURCE_CPU,
	RESOURCE_DISK,
	RESOURCE_DESCRIPTORS,
	RESOURCE_COUNT,
};

/*
 * Call it a few times a second, from one thread. @idle is the nanoseconds for
 * which a worker has had nothing to do, on average, since it started.
 */
void saturation_sample(int64_t idle);

/* Any thread may call these. */
bool is_saturated(enum resource resource);
bool any_is_saturated(void);
const char *resource_name(enum resource resource);

#endif
