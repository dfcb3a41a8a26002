// SPDX-License-Identifier: GPL-2.0-or-later
#include "copy.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "common/text.h"

#define BLOCK_BYTES (2 * MIB)

/* A block's first cell leads to the next block, and a spare to the next spare. */
union cell {
	struct copy copy;
	union cell *next;
};

static void add_block(struct pool *pool)
{
	union cell *block = must(aligned_alloc(BLOCK_BYTES, BLOCK_BYTES));

	madvise(block, BLOCK_BYTES, MADV_HUGEPAGE);
	block->next = pool->blocks;
	pool->blocks = block;
	pool->left = BLOCK_BYTES / sizeof(*block) - 1;
}

struct copy *copy_new(struct pool *pool)
{
	union cell *cell = pool->spares;

	if (cell) {
		pool->spares = cell->next;
	} else {
		if (!pool->left)
			add_block(pool);
		cell = &pool->blocks[pool->left--];
	}
	cell->copy = (struct copy){};
	return &cell->copy;
}

void copy_free(struct pool *pool, struct copy *copy)
{
	union cell *cell = (union cell *)copy;

	cell->next = pool->spares;
	pool->spares = cell;
}

void pool_free(struct pool *pool)
{
	while (pool->blocks) {
		union cell *block = pool->blocks;

		pool->blocks = block->next;
		free(block);
	}
}
