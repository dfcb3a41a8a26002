// SPDX-License-Identifier: GPL-2.0
#include "proxy/removals.h"

#include "io/clock.h"

#define TIME_SLOTS 16384

static _Atomic int64_t key_removed_at[TIME_SLOTS];
static _Atomic int64_t many_removed_at;

void removals_note_key(uint64_t hash)
{
	key_removed_at[hash % TIME_SLOTS] = clock_now();
}

void removals_note_many(void)
{
	many_removed_at = clock_now();
}

enum removed removed_since(const struct request *request,
			   UNUSED struct str scope, UNUSED struct str tags,
			   int64_t time)
{
	int64_t one = key_removed_at[request->hash % TIME_SLOTS];
	int64_t many = many_removed_at;

	return MAX(one, many) >= MAX(time, 1) ? REMOVED_PERHAPS : REMOVED_NO;
}
