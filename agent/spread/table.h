/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What a node knows of each object, by id. One thread writes. Others may search
 * at any time: an entry's memory is never freed, and the table grows a bucket
 * at a time. What they find holds only if they check the node's sequence count.
 */
#ifndef TPOT_SPREAD_TABLE_H
#define TPOT_SPREAD_TABLE_H

#include <stdatomic.h>

#include "base/util.h"

#define SLAB_ENTRIES 512U
#define TABLE_MAX (1U << 22)

/* Each of these is a plain move on x86. */
#define peek(place) atomic_load_explicit(&(place), memory_order_acquire)
#define poke(place, value) \
	atomic_store_explicit(&(place), value, memory_order_release)

enum {
	VIEW_MECHANISM = 3, /* the stronger of our choice and our children's */
	VIEW_COVERED = 1 << 2, /* the current parent has confirmed it */
	VIEW_HELD = 1 << 3, /* there may be a copy here */
	VIEW_CHOICE_SHIFT = 4,
	VIEW_CHOICE = 3 << VIEW_CHOICE_SHIFT,
	VIEW_USED = 1 << 6,
	VIEW_AWAITED = 1 << 7, /* a child may be waiting for its confirmation */
};

struct spread_entry {
	_Atomic uint64_t id;
	_Atomic uint64_t floor;
	_Atomic uint32_t next; /* an index plus one */
	/* Of requests; at the root, of changes. See estimate.c. */
	_Atomic uint32_t last;
	float events;
	float exposure;
	_Atomic uint16_t hits;
	_Atomic uint16_t period; /* a minifloat; its flag says "regular" */
	union {
		struct {
			uint16_t size;
			uint16_t replica;
			uint16_t below; /* the subscribed children's rate */
		};
		struct {
			uint16_t scatter;
			uint16_t short_gaps;
		};
	};
	uint16_t children;
	uint16_t replicating; /* of them */
	_Atomic uint8_t view;
	uint8_t uplinks; /* four bits for each; see state.h */
};

struct table {
	uint64_t salt;
	_Atomic uint32_t buckets;
	uint32_t count;
	uint32_t end; /* no entry has had an index as high */
	uint32_t first_free;
	struct slab *_Atomic *slabs;
};

void table_init(struct table *table, uint64_t salt);
void table_free(struct table *table);
/* Sets *@index unless it is NULL. */
struct spread_entry *table_find(const struct table *table, uint64_t id,
				uint32_t *index);
/* The same for other threads. Returns false if it could not tell. */
bool table_peek(const struct table *table, uint64_t id,
		struct spread_entry **entry);
void table_prefetch(const struct table *table, uint64_t id, unsigned int depth);
/* NULL if the table is full. */
struct spread_entry *table_add(struct table *table, uint64_t id,
			       uint32_t *index);
void table_remove(struct table *table, struct spread_entry *entry);
/* NULL if that index is not in use. It must be under @table->end. */
struct spread_entry *table_at(const struct table *table, uint32_t index);
size_t table_bytes(const struct table *table);

/* Declares @entry and @index. The body may remove @entry, but not break. */
#define table_for_each(entry, index, table)                               \
	for (uint32_t index = 0; index < (table)->end; index++)           \
		for (struct spread_entry *entry = table_at(table, index); \
		     entry; entry = NULL)

#endif
