// SPDX-License-Identifier: GPL-2.0
#include "spread/roster.h"

#include <stdlib.h>

#include "base/alloc.h"

#define SIZE_MIN 8U

static uint32_t home(const struct roster *roster, uint32_t index)
{
	uint64_t mixed = (index + roster->salt) * 0x9e3779b97f4a7c15;

	return (((mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9) >> 32) &
	       (roster->size - 1);
}

/* Where @index is, or where it would go. */
static uint32_t *probe(const struct roster *roster, uint32_t index)
{
	uint32_t at = home(roster, index);

	while (roster->slots[at] && roster_index(roster->slots[at]) != index)
		at = (at + 1) & (roster->size - 1);
	return &roster->slots[at];
}

static void resize(struct roster *roster, uint32_t size)
{
	struct roster old = *roster;

	roster->slots = must_zalloc(size * sizeof(*roster->slots));
	roster->size = size;
	for (uint32_t i = 0; i < old.size; i++) {
		if (old.slots[i])
			*probe(roster, roster_index(old.slots[i])) =
				old.slots[i];
	}
	free(old.slots);
}

uint32_t *roster_find(const struct roster *roster, uint32_t index)
{
	uint32_t *slot = roster->size ? probe(roster, index) : NULL;

	return slot && *slot ? slot : NULL;
}

uint32_t *roster_add(struct roster *roster, uint32_t index)
{
	uint32_t *slot;

	if (roster->count >= roster->size / 4 * 3)
		resize(roster, roster->size ? 2 * roster->size : SIZE_MIN);
	roster->count++;
	slot = probe(roster, index);
	*slot = (index + 1) << ROSTER_FLAG_BITS;
	return slot;
}

void roster_remove(struct roster *roster, uint32_t *slot)
{
	uint32_t mask = roster->size - 1;
	uint32_t gap = slot - roster->slots;

	roster->count--;
	/* Those that were pushed past the gap move back into it. */
	for (uint32_t at = (gap + 1) & mask; roster->slots[at];
	     at = (at + 1) & mask) {
		uint32_t start = home(roster, roster_index(roster->slots[at]));

		if (((at - start) & mask) < ((at - gap) & mask))
			continue;
		roster->slots[gap] = roster->slots[at];
		gap = at;
	}
	roster->slots[gap] = 0;
	if (roster->size > SIZE_MIN && roster->count < roster->size / 4)
		resize(roster, roster->size / 2);
}

void roster_free(struct roster *roster)
{
	free(roster->slots);
	*roster = (struct roster){};
}
