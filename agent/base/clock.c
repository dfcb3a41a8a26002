// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdatomic.h>
#include <time.h>

#include "base/clock.h"

/* A smaller step back is not told from a pause between two readings. */
#define STEP_MIN (NS_PER_S / 2)

/* These two are less the time since boot. */
static _Atomic int64_t offset = INT64_MIN;
static _Atomic int64_t wall_offset = INT64_MIN;
static int64_t inherited_lead;

static int64_t read_clock(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

int64_t clock_now(void)
{
	return read_clock(CLOCK_BOOTTIME) + offset;
}

int64_t clock_wall(void)
{
	return read_clock(CLOCK_BOOTTIME) + wall_offset;
}

int64_t clock_lead(void)
{
	int64_t wall = wall_offset;

	return offset - wall;
}

void clock_sync(void)
{
	int64_t wall = read_clock(CLOCK_REALTIME);
	int64_t seen = wall - read_clock(CLOCK_BOOTTIME);

	if (seen + inherited_lead > offset)
		offset = seen + inherited_lead;
	if (seen > wall_offset || seen + STEP_MIN < wall_offset)
		wall_offset = seen;
}

void clock_inherit(int64_t lead)
{
	inherited_lead = lead;
	clock_sync();
}

int64_t clock_ticks(void)
{
	return read_clock(CLOCK_MONOTONIC_COARSE) / 1000000;
}

int64_t clock_boot(void)
{
	return read_clock(CLOCK_BOOTTIME);
}

int64_t clock_monotonic(void)
{
	return read_clock(CLOCK_MONOTONIC);
}
