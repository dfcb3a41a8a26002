// SPDX-License-Identifier: GPL-2.0
#include <malloc.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "base/log.h"

/* A recycled block would hide a use after free from the sanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define RECYCLE false
#else
#define RECYCLE true
#endif

/* Above a request's buffers, which must not cost a system call each. */
#define LARGE_BLOCK (256 << 10)

static __thread struct spares *all_spares;

/*
 * Left alone, glibc raises these thresholds to the largest block ever freed, and
 * each thread's arena then keeps up to twice that for good.
 */
void alloc_start(void)
{
	mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK);
	mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BLOCK);
}

void *must_have(void *block)
{
	if (!block) {
		log_line("out of memory");
		abort();
	}
	return block;
}

void *must_alloc(size_t size)
{
	return must_have(malloc(size));
}

void *must_zalloc(size_t size)
{
	return must_have(calloc(1, size));
}

void *spares_get(struct spares *spares)
{
	void *block = spares->first;

	spares->taken++;
	if (!block)
		return must_alloc(spares->size);
	spares->first = *(void **)block;
	spares->count--;
	return block;
}

void spares_put(struct spares *spares, void *block)
{
	bool is_due = spares->taken;

	spares->taken -= is_due;
	if (!RECYCLE || !is_due || spares->count == spares->limit) {
		free(block);
		return;
	}
	if (!spares->listed) {
		spares->listed = true;
		spares->next = all_spares;
		all_spares = spares;
	}
	*(void **)block = spares->first;
	spares->first = block;
	spares->count++;
}

void spares_flush(void)
{
	for (struct spares *spares = all_spares; spares; spares = spares->next)
		while (spares->first)
			free(spares_get(spares));
}
