// SPDX-License-Identifier: GPL-2.0
#include "cast/demand.h"

struct wish {
	struct recent_row row;
	int64_t first_at;
	int64_t held_until;
	uint32_t count;
	uint32_t receivers[DEMAND_THRESHOLD_MAX - 1];
};

void demand_init(struct demand *demand, size_t objects, unsigned int threshold,
		 int64_t window)
{
	assert(threshold && threshold <= DEMAND_THRESHOLD_MAX);
	recent_init(&demand->objects, objects, sizeof(struct wish));
	demand->threshold = threshold;
	demand->window = window;
}

void demand_free(struct demand *demand)
{
	recent_free(&demand->objects);
}

bool demand_note(struct demand *demand, uint64_t object, uint32_t receiver,
		 int64_t now)
{
	struct wish *wish = recent_use(&demand->objects, object, now);

	if (now < wish->held_until)
		return false;
	if (!wish->count || now - wish->first_at > demand->window) {
		wish->count = 0;
		wish->first_at = now;
	}
	for (uint32_t i = 0; i < wish->count; i++)
		if (wish->receivers[i] == receiver)
			return false;
	if (wish->count + 1 == demand->threshold) {
		wish->count = 0;
		return true;
	}
	wish->receivers[wish->count++] = receiver;
	return false;
}

void demand_hold(struct demand *demand, uint64_t object, int64_t now,
		 int64_t until)
{
	struct wish *wish = recent_use(&demand->objects, object, now);

	wish->count = 0;
	wish->held_until = until;
}
