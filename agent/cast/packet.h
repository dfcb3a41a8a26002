/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The packets of a transfer: docs/internals/cast-wire.md. One signature covers
 * a batch, by way of a hash tree, and yet each packet can be checked by itself.
 */
#ifndef TPOT_CAST_PACKET_H
#define TPOT_CAST_PACKET_H

#include <sodium.h>

#include "base/str.h"

#define PACKET_HEAD 24
#define PACKET_HASH 16
#define BATCH_DEPTH 5
#define BATCH_MAX (1U << BATCH_DEPTH)
#define PACKET_OVERHEAD \
	(PACKET_HEAD + BATCH_DEPTH * PACKET_HASH + crypto_sign_BYTES)
#define PACKET_MAX 9000
#define SHARD_MAX (PACKET_MAX - PACKET_OVERHEAD)
/* Only a transfer of one shard has a smaller one. */
#define SHARD_MIN 128

/* A block's data shards have the indexes below this, and its parity the rest. */
#define BLOCK_SHARDS 128U
#define BLOCK_PARITY_MAX 127U

enum cast_kind {
	CAST_OBJECT, /* of the feed */
	CAST_REPLICA,
	CAST_FRAMES,
	CAST_KINDS,
};

struct public_key {
	unsigned char bytes[crypto_sign_PUBLICKEYBYTES];
};

struct secret_key {
	unsigned char bytes[crypto_sign_SECRETKEYBYTES];
};

/* What all packets of a transfer have in common. */
struct shape {
	uint64_t serial;
	uint32_t length;
	uint16_t shard_size;
	uint8_t kind;
};

struct packet {
	struct shape shape;
	uint32_t block;
	uint8_t index;
	const unsigned char *shard;
};

struct tree_hash {
	unsigned char bytes[PACKET_HASH];
};

static inline uint32_t shape_shards(const struct shape *shape)
{
	return howmany((uint64_t)shape->length, shape->shard_size);
}

static inline uint32_t shape_blocks(const struct shape *shape)
{
	return howmany(shape_shards(shape), BLOCK_SHARDS);
}

/* How many data shards @block has. */
static inline uint32_t shape_block_shards(const struct shape *shape,
					  uint32_t block)
{
	return MIN(BLOCK_SHARDS, shape_shards(shape) - block * BLOCK_SHARDS);
}

bool shape_equal(const struct shape *a, const struct shape *b);

/*
 * erasure.c: a block's Reed-Solomon code, by which any @count of its shards give
 * back its data. @shards has @count of @size bytes. Writes @parity more after them.
 */
void erasure_encode(unsigned char *shards, size_t size, size_t count,
		    size_t parity);

/*
 * @indexes says what each of the @count places at @shards holds: its own data,
 * or a parity shard that no other holds. Puts the data in all of them.
 */
void erasure_decode(unsigned char *shards, size_t size, size_t count,
		    const uint8_t *indexes);

/*
 * Writes and signs up to BATCH_MAX packets of one shape, back to back. Returns
 * the size of each.
 */
size_t packets_put(unsigned char *out, const struct packet *packets,
		   unsigned int count, const struct secret_key *key);

/* Checks its form, but not who made it. */
bool packet_parse(struct packet *packet, struct str bytes);
/* These two are for @bytes that have been parsed. */
struct tree_hash packet_root(struct str bytes);
bool packet_is_signed(struct str bytes, const struct tree_hash *root,
		      const struct public_key *key);

#endif
