// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/changes.h"

#include "base/clock.h"
#include "base/recent.h"
#include "request/published.h"

#define ROWS 16384

struct alias {
	struct recent_row row;
	uint8_t len;
	char path[239];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct recent table;

static bool is_at(uint64_t key, struct str path)
{
	const struct alias *row = recent_find(&table, key);

	return !row || str_equal(str_make(row->path, row->len), path);
}

void aliases_note(struct str path)
{
	struct subject subject = subject_of(path, STR(""));
	unsigned int slot = 0;
	struct alias *row;

	if (path.len > sizeof(row->path) || str_equal(subject.path, path))
		return;
	guard_mutex(&lock);
	if (!table.rows)
		recent_init(&table, ROWS, sizeof(*row));
	while (slot < ALIASES_MAX && !is_at(subject.id + slot, path))
		slot++;
	if (slot == ALIASES_MAX)
		slot = str_hash(path) % ALIASES_MAX;
	row = recent_use(&table, subject.id + slot, clock_ticks());
	row->len = path.len;
	memcpy(row->path, path.p, path.len);
}

void aliases_put(struct buf *out, uint64_t id, unsigned int slot)
{
	const struct alias *row = NULL;

	guard_mutex(&lock);
	if (table.rows)
		row = recent_find(&table, id + slot);
	if (row)
		buf_add(out, str_make(row->path, row->len));
}

void aliases_free(void)
{
	recent_free(&table);
}
