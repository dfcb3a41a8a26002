// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/transfer.h"

#include "base/alloc.h"

#define EMPTY UINT8_MAX

static size_t size_of(const struct shape *shape)
{
	return sizeof(struct transfer) + shape_blocks(shape) +
	       (size_t)shape_shards(shape) * (shape->shard_size + 1);
}

struct transfer *transfer_new(const struct shape *shape, struct budget *budget)
{
	size_t shards = shape_shards(shape);
	struct transfer *transfer;

	if (budget->used + size_of(shape) > budget->limit)
		return NULL;
	budget->used += size_of(shape);
	transfer = must_alloc(size_of(shape));
	*transfer = (struct transfer){ .shape = *shape,
				       .budget = budget,
				       .lacking = shards };
	list_init(&transfer->link);
	transfer->indexes = transfer->bytes + shards * shape->shard_size;
	transfer->counts = transfer->indexes + shards;
	memset(transfer->indexes, EMPTY, shards);
	memset(transfer->counts, 0, shape_blocks(shape));
	return transfer;
}

void transfer_free(struct transfer *transfer)
{
	if (!transfer)
		return;
	transfer->budget->used -= size_of(&transfer->shape);
	free(transfer);
}

bool transfer_needs(const struct transfer *transfer,
		    const struct packet *packet)
{
	size_t shards = shape_block_shards(&transfer->shape, packet->block);

	return transfer->counts[packet->block] < shards &&
	       !memchr(transfer->indexes + (size_t)packet->block * BLOCK_SHARDS,
		       packet->index, shards);
}

void transfer_add(struct transfer *transfer, const struct packet *packet)
{
	size_t shards = shape_block_shards(&transfer->shape, packet->block);
	size_t first = (size_t)packet->block * BLOCK_SHARDS;
	size_t size = transfer->shape.shard_size;
	unsigned char *bytes = transfer->bytes + first * size;
	uint8_t *indexes = transfer->indexes + first;
	size_t gap = (uint8_t *)rawmemchr(indexes, EMPTY) - indexes;
	size_t place = packet->index < BLOCK_SHARDS ? packet->index : gap;

	if (indexes[place] != EMPTY) {
		memcpy(bytes + gap * size, bytes + place * size, size);
		indexes[gap] = indexes[place];
	}
	memcpy(bytes + place * size, packet->shard, size);
	indexes[place] = packet->index;
	transfer->lacking--;
	if (++transfer->counts[packet->block] < shards)
		return;
	erasure_decode(bytes, size, shards, indexes);
	for (size_t i = 0; i < shards; i++)
		transfer->rebuilt += indexes[i] != i;
}

void transfer_put_gaps(struct buf *out, const struct transfer *transfer)
{
	size_t shards = shape_shards(&transfer->shape);
	unsigned char *bits = buf_extend(out, howmany(shards, NBBY));

	for (size_t i = 0; i < shards; i++)
		if (transfer->indexes[i] == EMPTY)
			setbit(bits, i);
}

bool transfer_put_patch(struct buf *out, const struct shape *shape,
			const char *bytes, struct str gaps)
{
	size_t shards = shape_shards(shape), size = shape->shard_size;

	if (gaps.len != howmany(shards, NBBY))
		return false;
	for (size_t i = 0; i < shards; i++) {
		size_t len = MIN(size, shape->length - i * size);

		if (isset(gaps.p, i))
			memcpy(buf_extend(out, size), bytes + i * size, len);
	}
	return true;
}

bool transfer_patch(struct transfer *transfer, struct str patch)
{
	size_t size = transfer->shape.shard_size;

	if (patch.len != transfer->lacking * size)
		return false;
	for (uint32_t i = 0; transfer->lacking; i++) {
		if (transfer->indexes[i] != EMPTY)
			continue;
		transfer_add(transfer,
			     &(struct packet){ .block = i / BLOCK_SHARDS,
					       .index = i % BLOCK_SHARDS,
					       .shard =
						       (const void *)patch.p });
		patch = str_skip(patch, size);
	}
	return true;
}
