/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Memory for bookkeeping. Every use of it is bounded by a limit, so running
 * out is fatal; the datapath then sends new connections around the agent.
 */
#ifndef TPOT_BASE_ALLOC_H
#define TPOT_BASE_ALLOC_H

#include <stdlib.h> /* export: free() */

#include "base/util.h"

/* Before any thread starts: has large blocks go back to the system when freed. */
void alloc_start(void);

void *must_alloc(size_t size);
void *must_zalloc(size_t size);
/* For what a library has allocated. */
void *must_have(void *block);

/*
 * Free blocks of one size. Declare it thread-local; it takes no lock. A thread
 * keeps no more than it has taken, or one that frees another's would hoard them.
 */
struct free_list {
	size_t size;
	unsigned int limit;
	unsigned int count;
	size_t taken; /* and not yet put back */
	void *first;
	struct free_list *next; /* of those that this thread has used */
	bool listed;
};

/* The block is not zeroed. */
void *free_list_get(struct free_list *list);
void free_list_put(struct free_list *list, void *block);

/* Frees all of the calling thread's free blocks. */
void free_lists_flush(void);

#endif
