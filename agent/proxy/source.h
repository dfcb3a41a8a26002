/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where a miss can come from. A trip upstream tries the sources in the order in
 * which they were added, and the origin last. Whichever supplies the bytes, the
 * same rules decide whether they may be stored and served.
 *
 * Sources see only the cache's own trips: each is a GET or a HEAD with no body,
 * and its request's trust is settled.
 */
#ifndef TPOT_PROXY_SOURCE_H
#define TPOT_PROXY_SOURCE_H

#include "proxy/request.h"

#define SOURCES_MAX 4

struct upstream;

enum source_answer {
	SOURCE_PASS, /* to the next source */
	SOURCE_WAIT, /* it will post the upstream's task, and be asked again */
	SOURCE_FOUND,
};

/*
 * All are called on the trip's thread, and all but the first may be NULL.
 * @state is the source's own for this trip, and starts as NULL.
 */
struct source {
	/* Is asked again whenever the place that it found has been left. */
	enum source_answer (*locate)(struct upstream *up, void **state,
				     struct destination *to);
	/* Adds the head for that place, in place of the origin's: @up->sent. */
	void (*put_head)(struct upstream *up, void *state, struct buf *out);
	/* Sees that place's final head before anyone else. False leaves it. */
	bool (*accepts)(struct upstream *up, void *state);
	/* That place has failed, before its head or after. */
	void (*failed)(struct upstream *up, void *state,
		       struct failure failure);
	/* The trip is over. Only if @state is set. */
	void (*finish)(struct upstream *up, void *state);
};

/* A trip's way through the sources. It starts as zeroes. */
struct itinerary {
	unsigned int at;
	const struct source *source; /* of the present place; NULL: the origin */
	void *states[SOURCES_MAX];
};

/* Only while no thread makes trips. */
void source_add(const struct source *source);
void sources_clear(void);

/* For upstream.c. Returns false while it has to wait. */
bool source_locate(struct upstream *up, struct destination *to);
void source_put_head(struct upstream *up, struct buf *out);
bool source_accepts(struct upstream *up);
void source_failed(struct upstream *up, struct failure failure);
void source_finish(struct upstream *up);

#endif
