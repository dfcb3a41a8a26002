// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/memo.h"

#include "base/clock.h"

struct row {
	struct recent_row recent;
	int64_t value;
	int64_t until;
};

void memo_set(struct memo *memo, uint64_t key, int64_t value, int64_t ms)
{
	int64_t now = clock_ticks();
	struct row *row;

	guard_mutex(&memo->lock);
	if (!memo->table.rows)
		recent_init(&memo->table, MEMO_ROWS, sizeof(*row));
	row = recent_use(&memo->table, key, now);
	row->value = value;
	row->until = now + ms;
}

int64_t memo_get(struct memo *memo, uint64_t key)
{
	const struct row *row;

	guard_mutex(&memo->lock);
	row = memo->table.rows ? recent_find(&memo->table, key) : NULL;
	return row && clock_ticks() < row->until ? row->value : 0;
}

void memo_clear(struct memo *memo)
{
	guard_mutex(&memo->lock);
	recent_free(&memo->table);
}
