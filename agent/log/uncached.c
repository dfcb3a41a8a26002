// SPDX-License-Identifier: GPL-2.0-or-later
#include "log/uncached.h"

#include "base/alloc.h"
#include "base/stats.h"

static_assert(2 * UNCACHED_COUNT <= STAT_UNCACHED_SLOTS,
	      "each reason has two counters");

struct passage {
	size_t len;
	char name[]; /* a byte for the reason, and then the host */
};

static unsigned int slot_of(enum uncached reason, bool is_bytes)
{
	return STAT_UNCACHED + 2 * reason + is_bytes;
}

static void add(const struct passage *passage, struct top_counts counts)
{
	stat_add(slot_of(passage->name[0], false), counts.requests);
	stat_add(slot_of(passage->name[0], true), counts.bytes);
	top_add_uncached(str_make(passage->name, passage->len), &counts);
}

struct passage *passage_begin(enum uncached reason, struct str host)
{
	size_t len = MIN(1 + host.len, TOP_NAME_MAX);
	struct passage *passage = must_alloc(sizeof(*passage) + len);

	passage->len = len;
	passage->name[0] = (char)reason;
	for (size_t i = 1; i < len; i++)
		passage->name[i] = ascii_lower(host.p[i - 1]);
	add(passage, (struct top_counts){ .requests = 1 });
	return passage;
}

void passage_add(const struct passage *passage, uint64_t bytes)
{
	add(passage, (struct top_counts){ .bytes = bytes });
}

struct uncached_total uncached_total(enum uncached reason)
{
	return (struct uncached_total){ stat_total(slot_of(reason, false)),
					stat_total(slot_of(reason, true)) };
}

enum uncached uncached_reason_of(const struct top_entry *entry)
{
	return (enum uncached)entry->name[0];
}

struct str uncached_host_of(const struct top_entry *entry)
{
	return str_make(entry->name + 1, entry->len - 1);
}
