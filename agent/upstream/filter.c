// SPDX-License-Identifier: GPL-2.0
#include "upstream/filter.h"

#include "upstream/upstream.h"

static const struct origin_filter *filters[FILTERS_MAX];
static size_t count;

void filter_add(const struct origin_filter *filter)
{
	assert(count < FILTERS_MAX);
	filters[count++] = filter;
}

void filters_put_fields(struct upstream *up, struct buf *out)
{
	for (size_t i = 0; i < count; i++)
		if (filters[i]->put_fields)
			filters[i]->put_fields(up, &up->filter_states[i], out);
}

struct body_override *filters_see_head(struct upstream *up)
{
	struct body_override *override = NULL;

	for (size_t i = 0; i < count && !override; i++)
		if (filters[i]->see_head)
			override =
				filters[i]->see_head(up, up->filter_states[i]);
	return override;
}

void filters_finish(struct upstream *up)
{
	for (size_t i = 0; i < count; i++)
		if (up->filter_states[i] && filters[i]->finish)
			filters[i]->finish(up->filter_states[i]);
}
