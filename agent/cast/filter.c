// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/filter.h"

struct visits {
	struct recent_row row;
	int64_t window; /* the number of the one that @current is for */
	uint32_t current;
	uint32_t previous;
};

void filter_init(struct filter *filter, size_t hosts, unsigned int threshold,
		 int64_t window)
{
	*filter = (struct filter){ .threshold = threshold, .window = window };
	recent_init(&filter->hosts, hosts, sizeof(struct visits));
}

void filter_free(struct filter *filter)
{
	recent_free(&filter->hosts);
}

static struct visits as_of(struct visits visits, int64_t window)
{
	if (window > visits.window) {
		visits.previous = window == visits.window + 1 ? visits.current :
								0;
		visits.current = 0;
		visits.window = window;
	}
	return visits;
}

void filter_note(struct filter *filter, uint64_t host, int64_t now)
{
	struct visits *visits = recent_use(&filter->hosts, host, now);

	*visits = as_of(*visits, now / filter->window);
	visits->current += visits->current < filter->threshold;
	filter->has_history = true;
}

bool filter_passes(const struct filter *filter, uint64_t host, int64_t now)
{
	const struct visits *found = recent_find(&filter->hosts, host);
	struct visits visits = {};

	if (found)
		visits = as_of(*found, now / filter->window);
	return !filter->has_history ||
	       visits.current + visits.previous >= filter->threshold;
}
