// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/table.h"

#include "base/alloc.h"

/* A search that races with the writer could go round in a circle. */
#define CHAIN_MAX 256

struct slab {
	_Atomic uint32_t heads[SLAB_ENTRIES];
	struct spread_entry entries[SLAB_ENTRIES];
};

static_assert(sizeof(struct spread_entry) == 48,
	      "a subscription's size is promised");

static struct slab *slab_of(const struct table *table, uint32_t index)
{
	return peek(table->slabs[index / SLAB_ENTRIES]);
}

static struct spread_entry *slot(const struct table *table, uint32_t index)
{
	return &slab_of(table, index)->entries[index % SLAB_ENTRIES];
}

static _Atomic uint32_t *head(const struct table *table, uint32_t bucket)
{
	return &slab_of(table, bucket)->heads[bucket % SLAB_ENTRIES];
}

/* Linear hashing: the buckets under @count that have been split use a bit more. */
static _Atomic uint32_t *head_of(const struct table *table, uint64_t id,
				 uint32_t count)
{
	uint32_t mask = UINT32_MAX >> __builtin_clz(count);
	uint64_t mixed = (id ^ table->salt) * 0x9e3779b97f4a7c15;
	uint32_t bucket = ((mixed ^ mixed >> 32) * (table->salt | 1)) >> 40;

	bucket &= mask;
	return head(table, bucket < count ? bucket : bucket & (mask >> 1));
}

void table_init(struct table *table, uint64_t salt)
{
	*table = (struct table){ .salt = salt };
	table->slabs = must_zalloc(TABLE_MAX / SLAB_ENTRIES * sizeof(void *));
}

void table_free(struct table *table)
{
	for (uint32_t index = 0; index < table->end; index += SLAB_ENTRIES)
		free(slab_of(table, index));
	free((void *)table->slabs);
}

/* Returns false if it gave up. *@number is an index plus one, or 0. */
static inline bool search(const struct table *table, uint64_t id,
			  uint32_t steps, uint32_t *number)
{
	uint32_t count = peek(table->buckets);

	*number = count ? peek(*head_of(table, id, count)) : 0;
	for (; *number && steps; steps--) {
		const struct spread_entry *entry = slot(table, *number - 1);

		if (peek(entry->id) == id)
			return true;
		*number = peek(entry->next);
	}
	return !*number;
}

struct spread_entry *table_find(const struct table *table, uint64_t id,
				uint32_t *index)
{
	uint32_t number;

	search(table, id, TABLE_MAX, &number);
	if (index)
		*index = number - 1;
	return number ? slot(table, number - 1) : NULL;
}

bool table_peek(const struct table *table, uint64_t id,
		struct spread_entry **entry)
{
	uint32_t number;
	bool is_sure = search(table, id, CHAIN_MAX, &number);

	*entry = is_sure && number ? slot(table, number - 1) : NULL;
	return is_sure;
}

void table_prefetch(const struct table *table, uint64_t id, unsigned int depth)
{
	uint32_t count = peek(table->buckets);
	const _Atomic uint32_t *link;

	if (!count)
		return;
	link = head_of(table, id, count);
	for (; depth && peek(*link); depth--) {
		const struct spread_entry *entry = slot(table, peek(*link) - 1);

		__builtin_prefetch(entry);
		link = &entry->next;
		__builtin_prefetch(&entry->uplinks);
	}
	__builtin_prefetch((const void *)link);
}

static void link_entry(struct table *table, uint32_t index)
{
	struct spread_entry *entry = slot(table, index);
	_Atomic uint32_t *first =
		head_of(table, peek(entry->id), peek(table->buckets));

	poke(entry->next, peek(*first));
	poke(*first, index + 1);
}

/* Adds room for one entry, and one bucket. */
static uint32_t grow(struct table *table)
{
	uint32_t index = table->end++;
	_Atomic uint32_t *split;
	uint32_t next;

	if (index % SLAB_ENTRIES == 0)
		poke(table->slabs[index / SLAB_ENTRIES],
		     must_zalloc(sizeof(struct slab)));
	poke(table->buckets, table->end);
	if (!index)
		return index;
	split = head(table, index & (INT32_MAX >> __builtin_clz(index)));
	next = peek(*split);
	poke(*split, 0);
	while (next) {
		uint32_t moved = next - 1;

		next = peek(slot(table, moved)->next);
		link_entry(table, moved);
	}
	return index;
}

struct spread_entry *table_add(struct table *table, uint64_t id,
			       uint32_t *index)
{
	struct spread_entry *entry;

	if (table->count == TABLE_MAX)
		return NULL;
	if (table->first_free) {
		*index = table->first_free - 1;
		table->first_free = peek(slot(table, *index)->next);
	} else {
		*index = grow(table);
	}
	entry = slot(table, *index);
	poke(entry->id, id);
	poke(entry->floor, 0);
	poke(entry->hits, 0);
	poke(entry->period, 0);
	poke(entry->view, VIEW_USED);
	entry->events = 0;
	entry->exposure = 0;
	entry->size = 0;
	entry->replica = 0;
	entry->below = 0;
	entry->uplinks = 0;
	link_entry(table, *index);
	table->count++;
	return entry;
}

void table_remove(struct table *table, struct spread_entry *entry)
{
	_Atomic uint32_t *link =
		head_of(table, peek(entry->id), peek(table->buckets));
	uint32_t number;

	while (slot(table, peek(*link) - 1) != entry)
		link = &slot(table, peek(*link) - 1)->next;
	number = peek(*link);
	poke(*link, peek(entry->next));
	poke(entry->view, 0);
	poke(entry->next, table->first_free);
	table->first_free = number;
	table->count--;
}

struct spread_entry *table_at(const struct table *table, uint32_t index)
{
	struct spread_entry *entry = slot(table, index);

	return peek(entry->view) & VIEW_USED ? entry : NULL;
}

size_t table_bytes(const struct table *table)
{
	return howmany(table->end, SLAB_ENTRIES) *
	       (sizeof(struct slab) + sizeof(void *));
}
