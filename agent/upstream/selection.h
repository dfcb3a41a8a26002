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
	void *states[SOURCES_MAX];
};

/* Never says SOURCE_PASS: the origin is found last. */
enum source_answer selection_locate(struct upstream *up,
				    struct destination *to);
void selection_put_head(struct upstream *up, struct buf *out);
/* It has its link, and has sent nothing yet. */
void selection_connected(struct upstream *up);
bool selection_accepts(struct upstream *up);
bool selection_is_lost(const struct upstream *up);
void selection_failed(struct upstream *up, struct failure failure);
struct body_override *selection_divert(struct upstream *up);
void selection_finish(struct peer_selection *way);

#endif
