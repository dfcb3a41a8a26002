// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/recent.h"

#include <string.h>

#include "base/alloc.h"

#define WAYS 8
/* It is set in every key, so that an empty row has none. */
#define IN_USE BIT(63)

void recent_init(struct recent *table, size_t rows, size_t row_size)
{
	table->sets = howmany(rows, WAYS);
	table->row_size = row_size;
	table->rows = must_zalloc(table->sets * WAYS * row_size);
}

void recent_free(struct recent *table)
{
	free(table->rows);
	table->rows = NULL;
}

static struct recent_row *row_at(const struct recent *table, uint64_t key,
				 unsigned int way)
{
	size_t set = (key | IN_USE) % table->sets;

	return (void *)(table->rows + (set * WAYS + way) * table->row_size);
}

void *recent_find(const struct recent *table, uint64_t key)
{
	for (unsigned int way = 0; way < WAYS; way++)
		if (row_at(table, key, way)->key == (key | IN_USE))
			return row_at(table, key, way);
	return NULL;
}

void *recent_use(struct recent *table, uint64_t key, int64_t now)
{
	struct recent_row *row = recent_find(table, key);

	if (!row) {
		row = row_at(table, key, 0);
		for (unsigned int way = 1; way < WAYS && row->key; way++) {
			struct recent_row *other = row_at(table, key, way);

			if (!other->key || other->used_at < row->used_at)
				row = other;
		}
		memset(row, 0, table->row_size);
		row->key = key | IN_USE;
	}
	row->used_at = now;
	return row;
}
