// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/outline.h"

#include <sodium.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "request/published.h"
#include "request/request.h"
#include "request/settings.h"

/* For a shorter body, a child's signature is as close. */
#define LENGTH_MIN (4 * MIB)
#define BLOCK_MIN KIB
#define BLOCK_MAX (32 * KIB)
#define BLOCKS_MAX BIT(19)
#define MEMORY_SHARE 8
#define MEMORY_MAX (128 * MIB)
/* A disk with room for so many versions is likely to have the last. */
#define DISK_VERSIONS 4

/* For all of these, and each outline's @refs. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list kept = { &kept, &kept };
static size_t kept_hashes;
static size_t unfinished_hashes;

uint64_t rolling_multiplier(void)
{
	uint64_t multiplier;

	randombytes_buf(&multiplier, sizeof(multiplier));
	return (multiplier & ~7ULL) | 5;
}

/* Each byte counts as one more, so that zeroes count. */
uint64_t rolling_hash(uint64_t hash, struct str bytes, uint64_t multiplier)
{
	const uint8_t *at = (const uint8_t *)bytes.p, *end = at + bytes.len;
	uint64_t m = multiplier, m2 = m * m, m3 = m2 * m, m4 = m3 * m;

	for (; end - at >= 4; at += 4)
		hash = hash * m4 + ((at[0] + 1) * m4 + (at[1] + 1) * m3 +
				    (at[2] + 1) * m2 + (at[3] + 1) * m);
	for (; at < end; at++)
		hash = (hash + *at + 1) * m;
	return hash;
}

uint32_t outline_name(const struct digest *digest)
{
	return XXH32(digest, sizeof(*digest), 0);
}

static void forget(struct outline *outline)
{
	list_del(&outline->link);
	kept_hashes -= outline->count;
	if (!--outline->refs)
		free(outline);
}

/* Those that are being made may take half of the @room. */
static bool reserve(size_t count, size_t room)
{
	struct outline *outline, *next;

	guard_mutex(&lock);
	if (unfinished_hashes + count > room / 2)
		return false;
	unfinished_hashes += count;
	list_for_each_entry_safe(outline, next, &kept, link) {
		if (kept_hashes + unfinished_hashes <= room)
			break;
		forget(outline);
	}
	return true;
}

struct outline *outline_new(const struct request *request, uint64_t length)
{
	const struct config_cache *cache = &proxy.live->cache;
	uint64_t memory = cache->memory / MEMORY_SHARE;
	size_t room = MIN(memory, MEMORY_MAX) / sizeof(uint64_t);
	/* The next version's must not push it out. */
	size_t most = MIN(room / 4, BLOCKS_MAX), block;
	struct outline *outline;

	if (length < LENGTH_MIN || length > most * BLOCK_MAX ||
	    (cache->directory && length <= cache->disk / DISK_VERSIONS) ||
	    !(request->spread.nonce || published_here(request->site)))
		return NULL;
	block = MAX(howmany(length, most), BLOCK_MIN);
	if (!reserve(length / block, room))
		return NULL;
	outline = must_zalloc(sizeof(*outline) +
			      (length / block + 1) * sizeof(uint64_t));
	outline->refs = 1;
	outline->key_hash = request->hash;
	outline->length = length;
	outline->multiplier = rolling_multiplier();
	outline->block = block;
	outline->count = length / block;
	return outline;
}

void outline_add(struct outline *outline, struct str bytes)
{
	while (outline && bytes.len) {
		uint64_t at = outline->hashed, number = at / outline->block;
		size_t len =
			MIN(bytes.len, outline->block - at % outline->block);

		if (number < outline->count)
			outline->hashes[number] = rolling_hash(
				outline->hashes[number], str_make(bytes.p, len),
				outline->multiplier);
		outline->hashed += len;
		bytes = str_skip(bytes, len);
	}
}

static struct outline *find(uint64_t key_hash, uint32_t name)
{
	struct outline *outline;

	list_for_each_entry(outline, &kept, link)
		if (outline->key_hash == key_hash && outline->name == name)
			return outline;
	return NULL;
}

void outline_finish(struct outline *outline, const struct digest *digest)
{
	uint32_t name = outline_name(digest);
	struct outline *same;

	if (!outline || outline->hashed != outline->length || !name)
		return;
	guard_mutex(&lock);
	same = find(outline->key_hash, name);
	if (same)
		forget(same);
	outline->name = name;
	outline->refs++;
	unfinished_hashes -= outline->count;
	kept_hashes += outline->count;
	list_add_tail(&outline->link, &kept);
}

void outline_put(struct outline *outline)
{
	if (!outline)
		return;
	guard_mutex(&lock);
	if (!outline->name)
		unfinished_hashes -= outline->count;
	if (!--outline->refs)
		free(outline);
}

struct outline *outline_find(const struct request *request, uint32_t name)
{
	struct outline *outline;

	guard_mutex(&lock);
	outline = find(request->hash, name);
	if (outline)
		outline->refs++;
	return outline;
}
