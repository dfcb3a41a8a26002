// SPDX-License-Identifier: GPL-2.0-or-later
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

static __thread struct free_list *all_lists;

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

void *free_list_get(struct free_list *list)
{
	void *block = list->first;

	list->taken++;
	if (!block)
		return must_alloc(list->size);
	list->first = *(void **)block;
	list->count--;
	return block;
}

void free_list_put(struct free_list *list, void *block)
{
	bool is_due = list->taken;

	list->taken -= is_due;
	if (!RECYCLE || !is_due || list->count == list->limit) {
		free(block);
		return;
	}
	if (!list->listed) {
		list->listed = true;
		list->next = all_lists;
		all_lists = list;
	}
	*(void **)block = list->first;
	list->first = block;
	list->count++;
}

void free_lists_flush(void)
{
	for (struct free_list *list = all_lists; list; list = list->next)
		while (list->first)
			free(free_list_get(list));
}
