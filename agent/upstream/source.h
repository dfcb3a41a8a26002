/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Where a miss can come from. A trip upstream tries the sources in the order in
 * which they were added, and the origin last. Whichever supplies the bytes, the
 * same rules decide whether they may be stored and served.
 *
 * Sources see only trips that are a GET or a HEAD with no body, and whose
 * request's trust is settled.
 */
#ifndef TPOT_UPSTREAM_SOURCE_H
#define TPOT_UPSTREAM_SOURCE_H

#include "request/request.h"

struct upstream;

enum source_answer {
	SOURCE_PASS, /* to the next source */
	SOURCE_WAIT, /* it will post the upstream's task, and be asked again */
	SOURCE_FOUND,
	SOURCE_NOWHERE, /* the trip is not worth taking any further */
};

/* The state is the source's own while a trip is with it, and at first NULL. */
struct source {
	const char *hierarchy; /* what Squid's log calls such a place */
	/* Another cache in the origin's place. It is asked again if that is left. */
	enum source_answer (*locate)(struct upstream *up, void **state,
				     struct destination *to);
	/* Adds the head for that place; see upstream_put_proxy_head(). */
	void (*put_head)(struct upstream *up, void *state, struct buf *out);
	/* Sees that place's final head before anyone else. False leaves it. */
	bool (*accepts)(struct upstream *up, void *state);
	/* Is asked now and then. True leaves it, even within the body. */
	bool (*is_lost)(const struct upstream *up, void *state);
	void (*failed)(void *state, struct failure failure);
	/* The trip has passed on, or is over. Only if the state is set. */
	void (*finish)(void *state);
};

/*
 * Filters see the trips that get past every source and go to the origin for the
 * cache. One may add to the request, or supply the body from elsewhere.
 */
#define FILTERS_MAX 5

/* Each hook may be NULL. The state is the filter's own for a trip, at first NULL. */
struct origin_filter {
	/* Adds whole lines to the request, each time that its head is made. */
	void (*put_fields)(struct upstream *up, void **state, struct buf *out);
	/* Sees the final head, and may take over from there. */
	struct body_override *(*see_head)(struct upstream *up, void *state);
	/* The trip is over. Only if its state is set. */
	void (*finish)(void *state);
	/* It sees trips through a parent proxy too, as it never goes around one. */
	bool is_for_parents;
};

/* Before any thread makes trips. */
void source_add(const struct source *source);
void filter_add(const struct origin_filter *filter);

/* Each calls that hook of the filters, in the order in which they were added. */
void filters_put_fields(struct upstream *up, struct buf *out);
struct body_override *filters_see_head(struct upstream *up);
void filters_finish(struct upstream *up);

/* selection.c: one trip's way through the sources. */

/* It starts as zeroes. */
struct peer_selection {
	bool is_open; /* if not, it goes to the origin as if there were no sources */
	bool is_vetted; /* so the next is known */
	bool is_origin_local;
	unsigned int at;
	uint32_t avoided_parents; /* see struct parent_way */
	const struct source *source; /* of the present place; NULL: the origin */
	void *state; /* of the source that it is at */
	int64_t chosen_at; /* the present place, by clock_now() */
};

/* Never says SOURCE_PASS: the origin is found last. */
enum source_answer selection_locate(struct upstream *up,
				    struct destination *to);
void selection_finish(struct peer_selection *selection);

#endif
