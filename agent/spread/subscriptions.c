// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "spread/state.h"

#define SIZE_MIN 8U

static uint32_t home(const struct subscriptions *subs, uint32_t index)
{
	uint64_t mixed = (index + subs->salt) * 0x9e3779b97f4a7c15;

	return (((mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9) >> 32) &
	       (subs->size - 1);
}

/* Where @index is, or where it would go. */
static uint32_t *probe(const struct subscriptions *subs, uint32_t index)
{
	uint32_t at = home(subs, index);

	while (subs->slots[at] && subs_index(subs->slots[at]) != index)
		at = (at + 1) & (subs->size - 1);
	return &subs->slots[at];
}

static void resize(struct subscriptions *subs, uint32_t size)
{
	struct subscriptions old = *subs;

	subs->slots = must_zalloc(size * sizeof(*subs->slots));
	subs->size = size;
	for (uint32_t i = 0; i < old.size; i++) {
		if (old.slots[i])
			*probe(subs, subs_index(old.slots[i])) = old.slots[i];
	}
	free(old.slots);
}

uint32_t *subs_find(const struct subscriptions *subs, uint32_t index)
{
	uint32_t *slot = subs->size ? probe(subs, index) : NULL;

	return slot && *slot ? slot : NULL;
}

uint32_t *subs_add(struct subscriptions *subs, uint32_t index)
{
	uint32_t *slot;

	if (subs->count >= subs->size / 4 * 3)
		resize(subs, subs->size ? 2 * subs->size : SIZE_MIN);
	subs->count++;
	slot = probe(subs, index);
	*slot = (index + 1) << SUB_FLAG_BITS;
	return slot;
}

void subs_remove(struct subscriptions *subs, uint32_t *slot)
{
	uint32_t mask = subs->size - 1;
	uint32_t gap = slot - subs->slots;

	subs->count--;
	/* Those that were pushed past the gap move back into it. */
	for (uint32_t at = (gap + 1) & mask; subs->slots[at];
	     at = (at + 1) & mask) {
		uint32_t start = home(subs, subs_index(subs->slots[at]));

		if (((at - start) & mask) < ((at - gap) & mask))
			continue;
		subs->slots[gap] = subs->slots[at];
		gap = at;
	}
	subs->slots[gap] = 0;
	if (subs->size > SIZE_MIN && subs->count < subs->size / 4)
		resize(subs, subs->size / 2);
}

void subs_free(struct subscriptions *subs)
{
	free(subs->slots);
	*subs = (struct subscriptions){};
}
