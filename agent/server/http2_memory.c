// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2_memory.h"

#include <string.h>

#include "base/alloc.h"

#define STEP ((size_t)64)
#define CLASS(n)                               \
	{                                      \
		.size = (n)*STEP, .limit = 256 \
	}

struct block {
	size_t size; /* of @bytes */
	char bytes[] __aligned(16);
};

static __thread struct free_list classes[] = {
	CLASS(1), CLASS(2), CLASS(3), CLASS(4),	 CLASS(5),  CLASS(6),
	CLASS(7), CLASS(8), CLASS(9), CLASS(10), CLASS(11), CLASS(12),
};

static size_t class_of(size_t size)
{
	return (sizeof(struct block) + size - 1) / STEP;
}

static void *take(size_t size, UNUSED void *user)
{
	struct block *block = class_of(size) < ARRAY_SIZE(classes) ?
				      free_list_get(&classes[class_of(size)]) :
				      must_alloc(sizeof(*block) + size);

	block->size = size;
	return block->bytes;
}

static void give_back(void *bytes, UNUSED void *user)
{
	struct block *block;

	if (!bytes)
		return;
	block = container_of(bytes, struct block, bytes);
	if (class_of(block->size) < ARRAY_SIZE(classes))
		free_list_put(&classes[class_of(block->size)], block);
	else
		free(block);
}

static void *take_zeroed(size_t count, size_t size, void *user)
{
	return memset(take(count * size, user), 0, count * size);
}

static void *resize(void *old, size_t size, void *user)
{
	void *bytes = take(size, user);

	if (old)
		memcpy(bytes, old,
		       MIN(size, container_of(old, struct block, bytes)->size));
	give_back(old, user);
	return bytes;
}

nghttp2_mem http2_memory = {
	.malloc = take,
	.free = give_back,
	.calloc = take_zeroed,
	.realloc = resize,
};
