/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A table of a fixed size, which forgets the keys that were used longest ago. */
#ifndef TPOT_BASE_RECENT_H
#define TPOT_BASE_RECENT_H

#include "base/util.h"

/* Every row starts with this. */
struct recent_row {
	uint64_t key;
	int64_t used_at;
};

struct recent {
	char *rows;
	size_t row_size;
	size_t sets;
};

void recent_init(struct recent *table, size_t rows, size_t row_size);
void recent_free(struct recent *table);
/* @key is a hash. Returns NULL if it has no row. */
void *recent_find(const struct recent *table, uint64_t key);
/* Finds the row or makes one, zeroed. It is valid until the next call. */
void *recent_use(struct recent *table, uint64_t key, int64_t now);

#endif
