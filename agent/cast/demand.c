// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/demand.h"

struct demand_row {
	struct recent_row recent;
	int64_t first_at;
	int64_t held_until;
	uint32_t count;
	uint32_t receivers[DEMAND_THRESHOLD_MAX - 1];
};

void demand_init(struct demand *demand, size_t objects, unsigned int threshold,
		 int64_t window)
{
	assert(threshold && threshold <= DEMAND_THRESHOLD_MAX);
	recent_init(&demand->objects, objects, sizeof(struct demand_row));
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
	struct demand_row *row = recent_use(&demand->objects, object, now);

	if (now < row->held_until)
		return false;
	if (!row->count || now - row->first_at > demand->window) {
		row->count = 0;
		row->first_at = now;
	}
	for (uint32_t i = 0; i < row->count; i++)
		if (row->receivers[i] == receiver)
			return false;
	if (row->count + 1 == demand->threshold) {
		row->count = 0;
		return true;
	}
	row->receivers[row->count++] = receiver;
	return false;
}

void demand_hold(struct demand *demand, uint64_t object, int64_t now,
		 int64_t until)
{
	struct demand_row *row = recent_use(&demand->objects, object, now);

	row->count = 0;
	row->held_until = until;
}
