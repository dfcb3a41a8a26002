// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/volumes.h"

#include <stdlib.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "spread/table.h"

#define SLOT_BITS 14
#define SLOTS (1U << SLOT_BITS)
#define VOLUMES_MAX (2 * VOLUMES_KEPT)

enum {
	SEED_OBJECT,
	SEED_PREFIX,
	SEED_TAG
};

struct volume_slot {
	_Atomic uint64_t id;
	_Atomic uint64_t seq; /* 0 if it is free */
};

struct change {
	uint64_t id;
	uint64_t seq;
};

uint64_t spread_id(struct str path)
{
	return XXH64(path.p, path.len, SEED_OBJECT);
}

struct volume volume_of_prefix(struct str prefix)
{
	size_t len = MIN(prefix.len, PREFIX_MAX);

	return (struct volume){ XXH64(prefix.p, len, SEED_PREFIX), (int)len };
}

struct volume volume_of_tag(struct str tag)
{
	return (struct volume){ XXH64(tag.p, tag.len, SEED_TAG),
				VOLUME_IS_TAG };
}

/* Where @id is, or where it would go. */
static struct volume_slot *probe(const struct volumes *volumes, uint64_t id)
{
	struct volume_slot *slots = peek(volumes->slots);
	unsigned int at = (id * (volumes->salt | 1)) >> (64 - SLOT_BITS);

	for (unsigned int steps = 0; steps < SLOTS; steps++) {
		if (!peek(slots[at].seq) || peek(slots[at].id) == id)
			break;
		at = (at + 1) % SLOTS;
	}
	return &slots[at];
}

static uint64_t later(uint64_t a, uint64_t b)
{
	return a > b ? a : b;
}

static void put(struct volumes *volumes, struct change change)
{
	struct volume_slot *slot = probe(volumes, change.id);

	volumes->count += !peek(slot->seq);
	poke(slot->id, change.id);
	poke(slot->seq, change.seq);
}

static void clear(struct volumes *volumes)
{
	for (unsigned int i = 0; volumes->count && i < SLOTS; i++)
		poke(peek(volumes->slots)[i].seq, 0);
	volumes->count = 0;
}

static int newest_first(const void *a, const void *b)
{
	const struct change *left = a, *right = b;

	return (left->seq < right->seq) - (left->seq > right->seq);
}

static void forget_older_half(struct volumes *volumes)
{
	struct change *changes = must_alloc(SLOTS * sizeof(*changes));
	struct volume_slot *slots = peek(volumes->slots);

	for (unsigned int i = 0; i < SLOTS; i++)
		changes[i] = (struct change){ peek(slots[i].id),
					      peek(slots[i].seq) };
	qsort(changes, SLOTS, sizeof(*changes), newest_first);
	clear(volumes);
	for (unsigned int i = 0; i < VOLUMES_KEPT; i++)
		put(volumes, changes[i]);
	poke(volumes->base,
	     later(peek(volumes->base), changes[VOLUMES_KEPT].seq));
	free(changes);
}

bool volumes_raise(struct volumes *volumes, struct volume volume, uint64_t seq)
{
	if (seq <= peek(volumes->base))
		return false;
	poke(volumes->newest, later(peek(volumes->newest), seq));
	if (!volume.length) {
		poke(volumes->base, seq);
		return true;
	}
	if (!peek(volumes->slots))
		poke(volumes->slots,
		     must_zalloc(SLOTS * sizeof(struct volume_slot)));
	if (seq <= peek(probe(volumes, volume.id)->seq))
		return false;
	if (volumes->count == VOLUMES_MAX)
		forget_older_half(volumes);
	put(volumes, (struct change){ volume.id, seq });
	if (volume.length != VOLUME_IS_TAG)
		atomic_fetch_or(&volumes->lengths[volume.length / 64],
				BIT(volume.length % 64));
	return true;
}

static uint64_t last_change(const struct volumes *volumes, struct volume volume)
{
	return peek(probe(volumes, volume.id)->seq);
}

uint64_t volumes_floor(const struct volumes *volumes, struct str path,
		       struct str tags)
{
	uint64_t floor = peek(volumes->base);

	if (!peek(volumes->slots))
		return floor;
	for (size_t len = 1; len <= path.len && len <= PREFIX_MAX; len++) {
		struct str prefix = str_make(path.p, len);

		if (peek(volumes->lengths[len / 64]) & BIT(len % 64))
			floor = later(floor,
				      last_change(volumes,
						  volume_of_prefix(prefix)));
	}
	while (tags.len) {
		struct str tag = str_cut(&tags, '\0');

		floor = later(floor, last_change(volumes, volume_of_tag(tag)));
	}
	return floor;
}

void volumes_reset(struct volumes *volumes, uint64_t base)
{
	clear(volumes);
	for (size_t i = 0; i < ARRAY_SIZE(volumes->lengths); i++)
		poke(volumes->lengths[i], 0);
	poke(volumes->base, base);
	poke(volumes->newest, base);
}

void volumes_free(struct volumes *volumes)
{
	free(peek(volumes->slots));
}
