// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/saturation.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "io/descriptors.h"
#include "store/store.h"

#define SUSTAINED_MS 5000

/* Between its two marks, a resource stays as it is. */
static struct gauge {
	const char *name;
	int64_t high;
	int64_t low;
	bool is_sudden;
	atomic_bool is_saturated;
	int64_t crossed_at; /* it has been past the other mark since; or 0 */
} gauges[RESOURCE_COUNT] = {
	/* Percent of the workers' time */
	[RESOURCE_CPU] = { .name = "CPU", .high = 90, .low = 70 },
	/* Milliseconds that an operation waits for its turn */
	[RESOURCE_DISK] = { .name = "disk", .high = 250, .low = 50 },
	/* Whether misses are about to be refused */
	[RESOURCE_DESCRIPTORS] = { .name = "descriptor table",
				   .high = 1,
				   .is_sudden = true },
};

static void update(struct gauge *gauge, int64_t level)
{
	if (gauge->is_saturated ? level > gauge->low : level < gauge->high) {
		gauge->crossed_at = 0;
		return;
	}
	if (!gauge->crossed_at)
		gauge->crossed_at = clock_ticks();
	if (clock_ticks() - gauge->crossed_at < SUSTAINED_MS &&
	    (gauge->is_saturated || !gauge->is_sudden))
		return;

	gauge->crossed_at = 0;
	gauge->is_saturated = !gauge->is_saturated;
	if (gauge->is_saturated) {
		stat_inc(STAT_saturations);
		log_line(
			"the %s is saturated, so no new connection is intercepted",
			gauge->name);
	} else {
		log_line("the %s is no longer saturated", gauge->name);
	}
}

static int64_t cpu_level(int64_t idle)
{
	static int64_t last_idle, last_time;
	int64_t now = clock_monotonic();
	int64_t level =
		100 - (idle - last_idle) / ((now - last_time) / 100 + 1);
	bool is_first = !last_time;

	last_idle = idle;
	last_time = now;
	return is_first ? 0 : level;
}

/* Writes wait while the index loads, however little the disk has to do. */
static int64_t disk_level(void)
{
	static uint64_t last_refused;
	struct disk_stats disk;
	bool has_refused;

	if (!store_get_disk_stats(&disk))
		return 0;
	has_refused = disk.busy != last_refused;
	last_refused = disk.busy;
	if (disk.loading)
		return 0;
	return has_refused ? INT64_MAX : disk.wait_ms;
}

void saturation_sample(int64_t idle)
{
	update(&gauges[RESOURCE_CPU], cpu_level(idle));
	update(&gauges[RESOURCE_DISK], disk_level());
	update(&gauges[RESOURCE_DESCRIPTORS], descriptors_are_short());
}

bool is_saturated(enum resource resource)
{
	return gauges[resource].is_saturated;
}

bool any_is_saturated(void)
{
	return is_saturated(RESOURCE_CPU) || is_saturated(RESOURCE_DISK) ||
	       is_saturated(RESOURCE_DESCRIPTORS);
}

const char *resource_name(enum resource resource)
{
	return gauges[resource].name;
}
