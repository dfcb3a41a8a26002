/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Entries by key, in order of last use. It is a balanced tree, since a capture
 * may hold keys that were chosen to collide in a hash table.
 */
#ifndef TPOT_TRACE_INDEX_H
#define TPOT_TRACE_INDEX_H

#include <sys/queue.h>

#include "wire.h"

struct index_entry {
	struct tpot_tuple key;
	void *owner; /* NULL unless it is in an index */

	TAILQ_ENTRY(index_entry) link;
};

struct index {
	TAILQ_HEAD(, index_entry) by_use;
	void *root;
	size_t count;
};

void index_init(struct index *index);

/* Does nothing if the key is taken, or @entry is in an index already. */
void index_add(struct index *index, struct index_entry *entry,
	       const struct tpot_tuple *key, void *owner);

/* Does nothing if @entry is in no index. */
void index_remove(struct index *index, struct index_entry *entry);

/* Both return the entry's owner, or NULL. Finding an entry is a use of it. */
void *index_find(struct index *index, const struct tpot_tuple *key);
void *index_least_used(const struct index *index);

#endif /* TPOT_TRACE_INDEX_H */
