// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/packet.h"

#include <endian.h>

#define MAGIC "tc1"
#define CONTEXT "tpot cast batch"

struct head {
	char magic[3];
	uint8_t kind;
	uint32_t length;
	uint64_t serial;
	uint32_t block;
	uint16_t shard_size;
	uint8_t index;
	uint8_t leaf; /* its number in a tree whose root is 1 */
};

static_assert(sizeof(struct head) == PACKET_HEAD, "the head has padding");

struct statement {
	char context[sizeof(CONTEXT)];
	struct tree_hash root;
};

static bool shape_is_sound(const struct shape *shape)
{
	return shape->kind < CAST_KINDS && shape->length &&
	       shape->shard_size <= SHARD_MAX &&
	       shape->shard_size >= MIN(SHARD_MIN, shape->length);
}

bool shape_equal(const struct shape *a, const struct shape *b)
{
	return a->serial == b->serial && a->length == b->length &&
	       a->shard_size == b->shard_size && a->kind == b->kind;
}

static struct tree_hash hash(const void *bytes, size_t len)
{
	struct tree_hash sum;

	crypto_generichash(sum.bytes, sizeof(sum), bytes, len, NULL, 0);
	return sum;
}

/* A leaf starts with the magic, so neither can pass for the other. */
static struct tree_hash join(const void *left, const void *right)
{
	unsigned char both[1 + 2 * PACKET_HASH] = {};

	memcpy(both + 1, left, PACKET_HASH);
	memcpy(both + 1 + PACKET_HASH, right, PACKET_HASH);
	return hash(both, sizeof(both));
}

static size_t size_of(size_t shard_size, unsigned int leaf)
{
	size_t size = PACKET_HEAD + shard_size + crypto_sign_BYTES;

	for (; leaf > 1; leaf /= 2)
		size += PACKET_HASH;
	return size;
}

static struct tree_hash put_leaf(unsigned char *out,
				 const struct packet *packet, unsigned int leaf)
{
	struct head head = {
		.kind = packet->shape.kind,
		.length = htobe32(packet->shape.length),
		.serial = htobe64(packet->shape.serial),
		.block = htobe32(packet->block),
		.shard_size = htobe16(packet->shape.shard_size),
		.index = packet->index,
		.leaf = leaf,
	};

	memcpy(head.magic, MAGIC, sizeof(head.magic));
	memcpy(mempcpy(out, &head, sizeof(head)), packet->shard,
	       packet->shape.shard_size);
	return hash(out, PACKET_HEAD + packet->shape.shard_size);
}

size_t packets_put(unsigned char *out, const struct packet *packets,
		   unsigned int count, const struct secret_key *key)
{
	size_t shard_size = packets->shape.shard_size, leaves = 1, size;
	struct tree_hash tree[2 * BATCH_MAX] = {};
	struct statement statement = { .context = CONTEXT };
	unsigned char signature[crypto_sign_BYTES];

	assert(count <= BATCH_MAX);
	while (leaves < count)
		leaves *= 2;
	size = size_of(shard_size, leaves);
	for (size_t i = 0; i < count; i++)
		tree[leaves + i] =
			put_leaf(out + i * size, &packets[i], leaves + i);
	for (size_t node = leaves - 1; node; node--)
		tree[node] = join(&tree[2 * node], &tree[2 * node + 1]);
	statement.root = tree[1];
	crypto_sign_detached(signature, NULL, (const void *)&statement,
			     sizeof(statement), key->bytes);
	for (size_t i = 0; i < count; i++) {
		unsigned char *at = out + i * size + PACKET_HEAD + shard_size;

		for (size_t node = leaves + i; node > 1; node /= 2)
			at = mempcpy(at, &tree[node ^ 1], PACKET_HASH);
		memcpy(at, signature, sizeof(signature));
	}
	return size;
}

bool packet_parse(struct packet *packet, struct str bytes)
{
	const struct shape *shape = &packet->shape;
	struct head head;

	if (bytes.len < sizeof(head) || !str_starts(bytes, STR(MAGIC)))
		return false;
	memcpy(&head, bytes.p, sizeof(head));
	*packet = (struct packet){
		.shape = { be64toh(head.serial), be32toh(head.length),
			   be16toh(head.shard_size), head.kind },
		.block = be32toh(head.block),
		.index = head.index,
		.shard = (const unsigned char *)bytes.p + sizeof(head),
	};
	if (!head.leaf || head.leaf >= 2 * BATCH_MAX ||
	    bytes.len != size_of(shape->shard_size, head.leaf) ||
	    !shape_is_sound(shape) || packet->block >= shape_blocks(shape))
		return false;
	if (head.index < BLOCK_SHARDS)
		return head.index < shape_block_shards(shape, packet->block);
	return head.index < BLOCK_SHARDS + BLOCK_PARITY_MAX;
}

struct tree_hash packet_root(struct str bytes)
{
	struct tree_hash sum;
	struct head head;
	const char *path;

	memcpy(&head, bytes.p, sizeof(head));
	path = bytes.p + sizeof(head) + be16toh(head.shard_size);
	sum = hash(bytes.p, path - bytes.p);
	for (unsigned int node = head.leaf; node > 1; node /= 2) {
		sum = node % 2 ? join(path, &sum) : join(&sum, path);
		path += PACKET_HASH;
	}
	return sum;
}

bool packet_is_signed(struct str bytes, const struct tree_hash *root,
		      const struct public_key *key)
{
	struct statement statement = { CONTEXT, *root };
	const void *signature = bytes.p + bytes.len - crypto_sign_BYTES;

	return !crypto_sign_verify_detached(signature, (const void *)&statement,
					    sizeof(statement), key->bytes);
}
