// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/signature.h"

#include "base/alloc.h"
#include "io/wire.h"

#define HASH_SIZE 7
/* With this, a signature is at most 1.2% of what it helps to make. */
#define BLOCK_MIN 768
#define BYTES_PER_STEP (4 * MIB)
#define SLOTS_PER_BLOCK 4
#define PROBES_MAX 4
/* After a long run with no match, this share of it is passed over unsearched. */
#define SKIP_SHARE 64
#define SKIP_BLOCKS_MAX 32
/* The hash of a block that the child no longer has. */
#define ABSENT 0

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

/* The part of a base of @length that may help to make @wanted. */
static struct http_range useful_part(uint64_t length, struct http_range wanted)
{
	uint64_t size = MIN(wanted.end - wanted.start, length);
	/* Its bytes may have moved, by an insertion or a deletion before them. */
	uint64_t margin = MIN(length / 64, 4 * size);
	uint64_t start = MIN(wanted.start - MIN(wanted.start, margin), length);

	return (struct http_range){ start,
				    MIN(start + size + 2 * margin, length) };
}

void signature_plan(struct signature *signature, uint64_t length,
		    struct http_range wanted)
{
	struct http_range part = useful_part(length, wanted);
	uint64_t size = MIN(wanted.end - wanted.start, length);
	uint64_t span = part.end - part.start;
	uint64_t count = MIN(size / BLOCK_MIN + 1, SIGNATURE_BLOCKS_MAX);

	*signature = (struct signature){
		.multiplier = rolling_multiplier(),
		.start = part.start,
		.block = MIN(MAX(howmany(span, count), BLOCK_MIN),
			     SIGNATURE_BLOCK_MAX),
	};
	signature->count = MIN(count, span / signature->block);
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
			hash = shorten(rolling_hash(0, buf_str(&block),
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
static uint32_t *slot_for(const struct signature *signature, uint64_t value)
{
	for (size_t i = 0; i < PROBES_MAX; i++) {
		uint32_t *slot = &signature->slots[((value >> 32) + i) &
						   (signature->slot_count - 1)];

		if (!*slot || signature->values[*slot - 1] == value)
			return slot;
	}
	return NULL;
}

static size_t slots_for(size_t count)
{
	size_t slots = 1;

	while (slots < SLOTS_PER_BLOCK * count)
		slots *= 2;
	return slots;
}

size_t signature_memory(const struct signature *signature)
{
	return signature->count * sizeof(*signature->values) +
	       slots_for(signature->count) * sizeof(*signature->slots);
}

static void make_table(struct signature *signature)
{
	signature->slot_count = slots_for(signature->count);
	signature->slots =
		must_zalloc(signature->slot_count * sizeof(*signature->slots));
	signature->values =
		must_alloc(signature->count * sizeof(*signature->values));
}

static void set_block(struct signature *signature, size_t number,
		      uint64_t value)
{
	uint32_t *slot = slot_for(signature, value);

	signature->values[number] = value;
	if (slot && !*slot && value != ABSENT)
		*slot = number + 1;
}

bool signature_parse(struct signature *signature, struct str base64)
{
	DEFINE_BUF(bytes);
	struct wire in = { .is_bad = !wire_put_decoded(&bytes, base64) };

	*signature = (struct signature){};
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

	make_table(signature);
	for (size_t i = 0; i < signature->count; i++)
		set_block(signature, i, wire_take(&in, HASH_SIZE));
	return true;
}

void signature_plan_from(struct signature *signature,
			 const struct outline *outline,
			 struct http_range wanted)
{
	struct http_range part = useful_part(outline->length, wanted);
	size_t first = part.start / outline->block;

	*signature = (struct signature){
		.multiplier = outline->multiplier,
		.start = first * outline->block,
		.block = outline->block,
		.count = part.end / outline->block - first,
	};
}

void signature_fill_from(struct signature *signature,
			 const struct outline *outline)
{
	size_t first = signature->start / signature->block;

	make_table(signature);
	for (size_t i = 0; i < signature->count; i++)
		set_block(signature, i, shorten(outline->hashes[first + i]));
}

void signature_free(struct signature *signature)
{
	buf_free(&signature->hashes);
	free(signature->values);
	free(signature->slots);
	*signature = (struct signature){};
}

/*
 * Rolls on from *@at, for at most a block. Returns 1 + the number of the block
 * found there, or 0. Of those that are alike, the one at @follows is read quickest.
 */
static size_t find_block(const struct signature *signature, struct str text,
			 size_t *at, uint64_t follows)
{
	const uint8_t *bytes = (const uint8_t *)text.p;
	size_t block = signature->block;
	size_t last = MIN(text.len - block, *at + block - 1);
	uint64_t next = (follows - signature->start) / block;
	uint64_t m = signature->multiplier, weight = power(m, block);
	uint64_t hash = rolling_hash(0, str_make(text.p + *at, block), m);

	if (next < signature->count && signature->values[next] == shorten(hash))
		return next + 1;
	for (size_t i = *at;; i++) {
		const uint32_t *slot = slot_for(signature, shorten(hash));
		size_t found = slot ? *slot : 0;

		if (found || i == last) {
			*at = i + !found;
			return found;
		}
		hash = (hash - (bytes[i] + 1) * weight + bytes[i + block] + 1) *
		       m;
	}
}

/* So a body that has changed throughout is not searched at every byte. */
static size_t skip_after(const struct signature *signature, uint64_t unmatched)
{
	return MIN(unmatched / SKIP_SHARE, SKIP_BLOCKS_MAX * signature->block);
}

size_t signature_match(const struct signature *signature,
		       struct segments *delta, struct str text, bool is_last)
{
	struct str literal = { text.p, 0 };
	uint64_t from = delta->copied_to;
	size_t len = 0, done = 0, at = 0;

	/* Each copy is added only when the next block does not continue it. */
	while (at + signature->block <= text.len) {
		size_t found = find_block(signature, text, &at, from + len);
		uint64_t offset;

		if (!found && at + signature->block > text.len)
			break;
		if (!found) {
			at += skip_after(signature,
					 done ? at - done :
						at + delta->unmatched);
			at = MIN(at, text.len);
			continue;
		}
		offset = signature->start + (found - 1) * signature->block;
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
