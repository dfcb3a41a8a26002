// SPDX-License-Identifier: GPL-2.0-or-later

#include <search.h>
#include <string.h>

#include "../common/text.h"
#include "index.h"

/* An entry starts with its key. */
static int compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct tpot_tuple));
}

void index_init(struct index *index)
{
	index->root = NULL;
	index->count = 0;
	TAILQ_INIT(&index->by_use);
}

void index_add(struct index *index, struct index_entry *entry,
	       const struct tpot_tuple *key, void *owner)
{
	struct index_entry **node;

	if (entry->owner)
		return;
	entry->key = *key;
	node = must(tsearch(entry, &index->root, compare));
	if (*node != entry)
		return;
	entry->owner = owner;
	TAILQ_INSERT_TAIL(&index->by_use, entry, link);
	index->count++;
}

void index_remove(struct index *index, struct index_entry *entry)
{
	if (!entry->owner)
		return;
	tdelete(entry, &index->root, compare);
	TAILQ_REMOVE(&index->by_use, entry, link);
	entry->owner = NULL;
	index->count--;
}

void *index_find(struct index *index, const struct tpot_tuple *key)
{
	struct index_entry **node = tfind(key, &index->root, compare);

	if (!node)
		return NULL;
	TAILQ_REMOVE(&index->by_use, *node, link);
	TAILQ_INSERT_TAIL(&index->by_use, *node, link);
	return (*node)->owner;
}

void *index_least_used(const struct index *index)
{
	const struct index_entry *entry = TAILQ_FIRST(&index->by_use);

	return entry ? entry->owner : NULL;
}
