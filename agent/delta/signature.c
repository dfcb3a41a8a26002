// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/signature.h"

#include "base/alloc.h"
#include "io/wire.h"

#define HASH_SIZE 7
/* With this, a signature is at most 1.2% of what it helps to make. */
#define BLOCK_MIN 768
#define BYTES_PER_STEP (4 * MIB)
#define SLOTS_PER_BLOCK 8
#define PROBES_MAX 4
/* The hash of a block that the child no longer has. */
#define ABSENT 0

/* Returns all 64 bits. Each byte counts as one more, so that zeroes count. */
static uint64_t hash_block(struct str block, uint64_t m)
{
	const uint8_t *at = (const uint8_t *)block.p, *end = at + block.len;
	uint64_t m2 = m * m, m3 = m2 * m, m4 = m3 * m, hash = 0;

	for (; end - at >= 4; at += 4)
		hash = hash * m4 + ((at[0] + 1) * m4 + (at[1] + 1) * m3 +
				    (at[2] + 1) * m2 + (at[3] + 1) * m);
	for (; at < end; at++)
		hash = (hash + *at + 1) * m;
	return hash;
}

static uint64_t shorten(uint64_t hash)
{
	return hash >> 8 * (sizeof(hash) - HASH_SIZE);
}

static uint64_t power(uint64_t m, size_t exponent)
{
	uint64_t result = 1;

	for (; exponent; exponent /= 2, m *= m)
		if (exponent & 1)
			result *= m;
	return result;
}

void signature_plan(struct signature *signature, uint64_t length,
		    struct http_range wanted)
{
	uint64_t size = MIN(wanted.end - wanted.start, length);
	/* Its bytes may have moved, by an insertion or a deletion before them. */
	uint64_t margin = MIN(length / 64, 4 * size);
	uint64_t start = MIN(wanted.start - MIN(wanted.start, margin), length);
	uint64_t span = MIN(length - start, size + 2 * margin);
	uint64_t count = MIN(size / BLOCK_MIN + 1, SIGNATURE_BLOCKS_MAX);

	*signature = (struct signature){
		.start = start,
		.block = MIN(MAX(howmany(span, count), BLOCK_MIN),
			     SIGNATURE_BLOCK_MAX),
	};
	signature->count = MIN(count, span / signature->block);
	randombytes_buf(&signature->multiplier, sizeof(signature->multiplier));
	signature->multiplier = (signature->multiplier & ~7ULL) | 5;
}

bool signature_extend(struct signature *signature, struct base *base)
{
	size_t next = buf_len(&signature->hashes) / HASH_SIZE;
	size_t end =
		MIN(next + BYTES_PER_STEP / signature->block, signature->count);
	DEFINE_BUF(block);

	for (; next < end; next++) {
		uint64_t hash = ABSENT;

		if (base_read(base, signature->start + next * signature->block,
			      signature->block, &block))
			hash = shorten(hash_block(buf_str(&block),
						  signature->multiplier));
		buf_consume(&block, buf_len(&block));
		wire_put(&signature->hashes, hash, HASH_SIZE);
	}
	return next == signature->count;
}

void signature_put(struct buf *out, const struct signature *signature)
{
	DEFINE_BUF(bytes);

	wire_put(&bytes, signature->multiplier, 8);
	wire_put(&bytes, signature->start, 8);
	wire_put(&bytes, signature->block, 4);
	buf_add(&bytes, buf_str(&signature->hashes));
	wire_put_base64(out, buf_str(&bytes));
}

/* The slot that has @value or is free for it; or NULL. */
static uint16_t *slot_for(const struct signature *signature, uint64_t value)
{
	for (size_t i = 0; i < PROBES_MAX; i++) {
		uint16_t *slot = &signature->slots[((value >> 32) + i) &
						   (signature->slot_count - 1)];

		if (!*slot || signature->values[*slot - 1] == value)
			return slot;
	}
	return NULL;
}

bool signature_parse(struct signature *signature, struct str base64)
{
	DEFINE_BUF(bytes);
	struct wire in = { .is_bad = !wire_put_decoded(&bytes, base64) };

	*signature = (struct signature){ .slot_count = 1 };
	in.rest = buf_str(&bytes);
	signature->multiplier = wire_take(&in, 8);
	signature->start = wire_take(&in, 8);
	signature->block = wire_take(&in, 4);
	signature->count = in.rest.len / HASH_SIZE;
	if (in.is_bad || signature->block < BLOCK_MIN ||
	    signature->block > SIGNATURE_BLOCK_MAX || !signature->count ||
	    signature->count > SIGNATURE_BLOCKS_MAX ||
	    signature->start > INT64_MAX / 2)
		return false;

	while (signature->slot_count < SLOTS_PER_BLOCK * signature->count)
		signature->slot_count *= 2;
	signature->slots =
		must_zalloc(signature->slot_count * sizeof(uint16_t));
	signature->values = must_alloc(signature->count * sizeof(uint64_t));
	for (size_t i = 0; i < signature->count; i++) {
		uint64_t value = wire_take(&in, HASH_SIZE);
		uint16_t *slot = slot_for(signature, value);

		signature->values[i] = value;
		if (slot && !*slot && value != ABSENT)
			*slot = i + 1;
	}
	return true;
}

void signature_free(struct signature *signature)
{
	buf_free(&signature->hashes);
	free(signature->values);
	free(signature->slots);
	*signature = (struct signature){};
}

/* Rolls on from *@at. Returns 1 + the number of the block found there, or 0. */
static size_t find_block(const struct signature *signature, struct str text,
			 size_t *at)
{
	const uint8_t *bytes = (const uint8_t *)text.p;
	size_t block = signature->block, last = text.len - block;
	uint64_t m = signature->multiplier, weight = power(m, block);
	uint64_t hash = hash_block(str_make(text.p + *at, block), m);

	for (size_t i = *at;; i++) {
		const uint16_t *slot = slot_for(signature, shorten(hash));
		size_t found = slot ? *slot : 0;

		if (found || i == last) {
			*at = i + !found;
			return found;
		}
		hash = (hash - (bytes[i] + 1) * weight + bytes[i + block] + 1) *
		       m;
	}
}

/* Of blocks that are alike, the one that follows the last copy is read quickest. */
static uint64_t offset_of(const struct signature *signature, size_t number,
			  uint64_t copied_to)
{
	uint64_t next = (copied_to - signature->start) / signature->block;

	if (next < signature->count &&
	    signature->values[next] == signature->values[number])
		number = next;
	return signature->start + number * signature->block;
}

size_t signature_match(const struct signature *signature,
		       struct segments *delta, struct str text, bool is_last)
{
	struct str literal = { text.p, 0 };
	uint64_t from = delta->copied_to;
	size_t len = 0, done = 0, at = 0;

	/* Each copy is added only when the next block does not continue it. */
	while (at + signature->block <= text.len) {
		size_t found = find_block(signature, text, &at);
		uint64_t offset;

		if (!found)
			break;
		offset = offset_of(signature, found - 1, from + len);
		if (at > done || offset != from + len) {
			segment_add(delta, literal, from, len);
			literal = str_make(text.p + done, at - done);
			from = offset;
			len = 0;
		}
		len += signature->block;
		at += signature->block;
		done = at;
	}
	segment_add(delta, literal, from, len);
	if (is_last)
		at = text.len;
	segment_add(delta, str_make(text.p + done, at - done), 0, 0);
	return at;
}
