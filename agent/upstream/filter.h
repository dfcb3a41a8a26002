/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Filters see the trips that get past every source and go to the origin for the
 * cache. One may add to the request, or supply the body from elsewhere.
 */
#ifndef TPOT_UPSTREAM_FILTER_H
#define TPOT_UPSTREAM_FILTER_H

#include "base/buf.h"

#define FILTERS_MAX 4

struct upstream;

/* Each hook may be NULL. The state is the filter's own for a trip, at first NULL. */
struct origin_filter {
	/* Adds whole lines to the request, each time that its head is made. */
	void (*put_fields)(struct upstream *up, void **state, struct buf *out);
	/* Sees the final head, and may take over from there. */
	struct body_override *(*see_head)(struct upstream *up, void *state);
	/* The trip is over. Only if its state is set. */
	void (*finish)(void *state);
};

/* Before any thread makes trips. */
void filter_add(const struct origin_filter *filter);

/* Each calls that hook of the filters, in the order in which they were added. */
void filters_put_fields(struct upstream *up, struct buf *out);
struct body_override *filters_see_head(struct upstream *up);
void filters_finish(struct upstream *up);

#endif
