// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/encoder.h"

#include <math.h>

#include "base/alloc.h"

/* The shards are made even, so that little padding is sent. */
uint16_t encoder_shard_size(size_t length, size_t packet_max)
{
	size_t room = MIN(packet_max, PACKET_MAX) - PACKET_OVERHEAD;

	assert(length && packet_max >= PACKET_OVERHEAD + 2 * SHARD_MIN);
	return howmany(length, howmany(length, room));
}

/* Losses scatter more in a short block, so it gets a larger share. */
static uint32_t parity_for(const struct encoder *encoder, uint32_t shards)
{
	uint32_t parity = (uint32_t)ceil(sqrt(shards * BLOCK_SHARDS) *
					 encoder->redundancy / 100);

	return MIN(parity, MIN(shards, BLOCK_PARITY_MAX));
}

static void load_block(struct encoder *encoder, uint32_t block)
{
	size_t size = encoder->shape.shard_size;
	size_t shards = shape_block_shards(&encoder->shape, block);
	struct str rest = str_skip(encoder->bytes, size * BLOCK_SHARDS * block);
	size_t len = MIN(rest.len, shards * size);

	encoder->block = block;
	encoder->count = shards + parity_for(encoder, shards);
	encoder->next = 0;
	if (!encoder->shards)
		encoder->shards = must_alloc(encoder->count * size);
	memset(mempcpy(encoder->shards, rest.p, len), 0, shards * size - len);
	erasure_encode(encoder->shards, size, shards, encoder->count - shards);
}

void encoder_start(struct encoder *encoder, const struct shape *shape,
		   const char *bytes, unsigned int redundancy)
{
	*encoder = (struct encoder){ .shape = *shape,
				     .bytes = str_make(bytes, shape->length),
				     .redundancy = redundancy };
	load_block(encoder, 0);
}

bool encoder_next(struct encoder *encoder, struct batch *batch,
		  const struct secret_key *key)
{
	const struct shape *shape = &encoder->shape;
	struct packet packets[BATCH_MAX];
	uint32_t shards;

	if (encoder->next == encoder->count) {
		if (encoder->block + 1 == shape_blocks(shape))
			return false;
		load_block(encoder, encoder->block + 1);
	}
	shards = shape_block_shards(shape, encoder->block);
	batch->count = MIN(BATCH_MAX, encoder->count - encoder->next);
	for (unsigned int i = 0; i < batch->count; i++) {
		size_t at = encoder->next++;

		packets[i] = (struct packet){
			.shape = *shape,
			.block = encoder->block,
			.index = at < shards ? at : BLOCK_SHARDS + at - shards,
			.shard = encoder->shards + at * shape->shard_size,
		};
	}
	batch->size = packets_put(batch->bytes, packets, batch->count, key);
	return true;
}

void encoder_stop(struct encoder *encoder)
{
	free(encoder->shards);
	encoder->shards = NULL;
}
