/* SPDX-License-Identifier: GPL-2.0 */
/* One trip's way through the sources. It is upstream.c's. */
#ifndef TPOT_UPSTREAM_SELECTION_H
#define TPOT_UPSTREAM_SELECTION_H

#include "upstream/source.h"

/* It starts as zeroes. */
struct peer_selection {
	bool is_open; /* if not, it goes to the origin as if there were no sources */
	bool is_vetted; /* so the next is known */
	bool is_origin_local;
	unsigned int at;
	const struct source *source; /* of the present place; NULL: the origin */
	void *state; /* of the source that it is at */
	int64_t chosen_at; /* the present place, by clock_now() */
};

/* Never says SOURCE_PASS: the origin is found last. */
enum source_answer selection_locate(struct upstream *up,
				    struct destination *to);
void selection_finish(struct peer_selection *selection);

#endif
