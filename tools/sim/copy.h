/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The agents' copies. There are millions, so they are packed into huge pages. */
#ifndef TPOT_SIM_COPY_H
#define TPOT_SIM_COPY_H

#include "spread/stamp.h"
#include "store/fifo.h"

struct copy {
	struct fifo_node node;
	uint32_t object;
	uint32_t version;
	float size;
	bool was_hit; /* by the last request for it */
	int64_t fetched; /* from the origin, by whichever cache did that */
	struct stamp stamp;
};

/* All zeroes is an empty one. */
struct pool {
	union cell *blocks;
	union cell *spares;
	size_t left; /* in the first block */
};

/* It is zeroed. */
struct copy *copy_new(struct pool *pool);
void copy_free(struct pool *pool, struct copy *copy);
/* With every copy that came from it. */
void pool_free(struct pool *pool);

#endif
