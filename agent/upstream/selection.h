/* SPDX-License-Identifier: GPL-2.0 */
/* One trip's way through the sources. It is upstream.c's. */
#ifndef TPOT_UPSTREAM_SELECTION_H
#define TPOT_UPSTREAM_SELECTION_H

#include "upstream/source.h"

/* It starts as zeroes. */
struct itinerary {
	bool is_open; /* if not, it goes to the origin as if there were no sources */
	bool is_vetted; /* so the next is known */
	bool is_origin_local;
	unsigned int at;
	const struct source *source; /* of the present place; NULL: the origin */
	void *states[SOURCES_MAX];
};

/* Never says SOURCE_PASS: the origin is found last. */
enum source_answer itinerary_locate(struct upstream *up,
				    struct destination *to);
void itinerary_put_head(struct upstream *up, struct buf *out);
/* It has its link, and has sent nothing yet. */
void itinerary_connected(struct upstream *up);
bool itinerary_accepts(struct upstream *up);
bool itinerary_is_lost(const struct upstream *up);
void itinerary_failed(struct upstream *up, struct failure failure);
struct detour *itinerary_divert(struct upstream *up);
void itinerary_finish(struct itinerary *way);

#endif
