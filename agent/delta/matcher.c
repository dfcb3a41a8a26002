// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * After each difference it probes the text at doubling distances, and then grows
 * a match both ways. A probe looks where the base would be after an overwrite,
 * then close by, and last in an index of anchors, one for each stride of the base.
 * The index grows outward from where the text is, so no step reads all of a
 * large base.
 */
#include "delta/matcher.h"

#include "base/alloc.h"

#define ANCHOR ((size_t)16)
#define NUMBER_BITS 20
#define NUMBER_MASK (BIT(NUMBER_BITS) - 1)
#define ANCHORS_MAX BIT(18)
#define PROBES_MAX 8
/* A match of this length is not searched past. */
#define GOOD_MATCH 64
#define NEAR_RUN_MAX (4 * KIB)
#define NEAR_MARGIN 256
#define NEAR_TRIES 4
/* The index is used once so many bytes have had no long match. */
#define LOST_MIN 256
#define REACH (16 * MIB)
#define REACH_PER_LOST_BYTE 8
/* For checking what the index suggests, in one segment. */
#define DISK_BYTES_MAX (16 * MIB)

struct search {
	struct matcher *matcher;
	struct segments *delta;
	struct str text;
	size_t done; /* the text before it is in the segment */
	size_t scanned; /* and before this, has been looked up in the index */
	uint64_t disk_limit;
};

struct copy {
	size_t at; /* in the text */
	uint64_t from; /* in the base */
	size_t len;
};

static uint64_t stride_of(uint64_t length)
{
	uint64_t stride = ANCHOR;

	while (64 * stride * stride < length || length / stride > ANCHORS_MAX)
		stride *= 2;
	return stride;
}

static size_t slot_count(uint64_t length)
{
	uint64_t anchors = length / stride_of(length);

	return anchors < 2 ? 2 : BIT(65 - __builtin_clzll(anchors - 1));
}

size_t matcher_memory(uint64_t length)
{
	return slot_count(length) * sizeof(uint64_t);
}

void matcher_free(struct matcher *matcher)
{
	base_close(&matcher->base);
	buf_free(&matcher->scratch);
	free(matcher->slots);
}

/* Its low bits are clear, to leave room for a number. */
static uint64_t hash_anchor(const char *anchor)
{
	uint64_t words[2], hash;

	memcpy(words, anchor, ANCHOR);
	hash = words[0] * 0x9e3779b97f4a7c15;
	hash = (hash ^ hash >> 32 ^ words[1]) * 0xc2b2ae3d27d4eb4f;
	hash = (hash ^ hash >> 32) * 0x165667b19e3779f9;
	return hash & ~NUMBER_MASK;
}

/* The slot that has @hash or is free for it; or NULL. */
static uint64_t *slot_for(uint64_t *slots, size_t count, uint64_t hash)
{
	for (size_t i = 0; i < PROBES_MAX; i++) {
		uint64_t *slot = &slots[((hash >> 40) + i) & (count - 1)];

		if (!*slot || (*slot & ~NUMBER_MASK) == hash)
			return slot;
	}
	return NULL;
}

static struct str read_base(struct matcher *matcher, uint64_t at, size_t len)
{
	buf_consume(&matcher->scratch, buf_len(&matcher->scratch));
	base_read(&matcher->base, at, len, &matcher->scratch);
	return buf_str(&matcher->scratch);
}

static void index_part(struct matcher *matcher, uint64_t start, uint64_t end)
{
	uint64_t stride = stride_of(matcher->base.length);
	size_t count = slot_count(matcher->base.length);

	for (uint64_t at = roundup(start, stride); at < end; at += stride) {
		struct str anchor = read_base(matcher, at, ANCHOR);
		uint64_t hash, *slot;

		if (anchor.len < ANCHOR)
			continue;
		hash = hash_anchor(anchor.p);
		slot = slot_for(matcher->slots, count, hash);
		if (slot && !*slot)
			*slot = hash | (at / stride + 1);
	}
}

static void extend_index(struct search *search)
{
	struct matcher *matcher = search->matcher;
	uint64_t length = matcher->base.length;
	uint64_t here = MIN(segments_in_step(search->delta), length);
	uint64_t reach = REACH + REACH_PER_LOST_BYTE * matcher->lost;
	uint64_t start = here - MIN(here, reach);
	uint64_t end = MIN(here + reach, length);
	uint64_t before = matcher->base.disk_bytes;

	/* What a long match has passed over is left out. */
	if (!matcher->slots || start > matcher->indexed_to) {
		matcher->indexed_from = start;
		matcher->indexed_to = start;
	}
	if (!matcher->slots)
		matcher->slots = must_zalloc(matcher_memory(length));
	index_part(matcher, start, matcher->indexed_from);
	index_part(matcher, matcher->indexed_to, end);
	matcher->indexed_from = MIN(matcher->indexed_from, start);
	matcher->indexed_to = MAX(matcher->indexed_to, end);
	search->disk_limit += matcher->base.disk_bytes - before;
}

/* Returns the whole of a match that has the byte @at, or one of length 0. */
static struct copy grow(struct search *search, size_t at, uint64_t from)
{
	struct base *base = &search->matcher->base;
	struct str before = { search->text.p + search->done,
			      at - search->done };
	size_t len = base_match_after(base, from, str_skip(search->text, at));
	size_t back;

	if (len < ANCHOR)
		return (struct copy){};
	back = base_match_before(base, from, before);
	return (struct copy){ at - back, from - back, len + back };
}

/* A match that starts later leaves more bytes to be sent as they are. */
static void keep_better(struct copy *best, struct copy copy)
{
	if (copy.len &&
	    (!best->len || copy.len + best->at > best->len + copy.at))
		*best = copy;
}

static void look_near(struct search *search, size_t probe, uint64_t run,
		      struct copy *best)
{
	uint64_t middle = search->delta->copied_to;
	uint64_t width = 2 * run + NEAR_MARGIN;
	uint64_t start = middle - MIN(middle, width);
	struct str near =
		read_base(search->matcher, start, middle + width - start);
	size_t at = 0;

	for (int i = 0; i < NEAR_TRIES; i++, at++) {
		const char *found = memmem(near.p + at, near.len - at,
					   search->text.p + probe, ANCHOR);

		if (!found)
			break;
		at = found - near.p;
		keep_better(best, grow(search, probe, start + at));
	}
}

static void look_in_index(struct search *search, size_t probe, uint64_t run,
			  struct copy *best)
{
	struct matcher *matcher = search->matcher;
	uint64_t stride = stride_of(matcher->base.length);
	size_t count = slot_count(matcher->base.length);
	size_t end = MIN(probe + stride, search->text.len - ANCHOR + 1);

	extend_index(search);
	for (size_t at = MAX(probe, search->scanned);
	     at < end && matcher->base.disk_bytes < search->disk_limit; at++) {
		uint64_t *slot = slot_for(matcher->slots, count,
					  hash_anchor(search->text.p + at));
		struct copy copy;

		if (!slot || !*slot)
			continue;
		copy = grow(search, at, ((*slot & NUMBER_MASK) - 1) * stride);
		if (!copy.len)
			continue;
		/* Among dense edits, the next probe will do better than a leap. */
		if (run >= stride || copy.at <= probe + copy.len)
			keep_better(best, copy);
		at = copy.at + copy.len - 1;
	}
	search->scanned = end;
}

static struct copy find(struct search *search, size_t probe)
{
	struct matcher *matcher = search->matcher;
	size_t skipped = probe - search->done;
	uint64_t run = search->delta->unmatched + skipped;
	struct copy best =
		grow(search, probe, segments_in_step(search->delta) + skipped);

	if (best.len < GOOD_MATCH && run <= NEAR_RUN_MAX)
		look_near(search, probe, run, &best);
	if (best.len < 2 * stride_of(matcher->base.length) &&
	    matcher->lost + skipped >= LOST_MIN)
		look_in_index(search, probe, run, &best);
	return best;
}

static void add(struct search *search, struct copy copy)
{
	struct matcher *matcher = search->matcher;
	struct str literal = { search->text.p + search->done,
			       copy.at - search->done };

	segment_add(search->delta, literal, copy.from, copy.len);
	if (copy.len >= MIN(2 * stride_of(matcher->base.length), 64 * KIB))
		matcher->lost = 0;
	else
		matcher->lost += literal.len + copy.len;
	search->done = copy.at + copy.len;
}

void matcher_run(struct matcher *matcher, struct segments *delta,
		 struct str text)
{
	uint64_t step_max = 8 * stride_of(matcher->base.length);
	struct search search = {
		.matcher = matcher,
		.delta = delta,
		.text = text,
		.disk_limit = matcher->base.disk_bytes + DISK_BYTES_MAX,
	};
	size_t probe = 0;

	while (probe + ANCHOR <= text.len) {
		struct copy copy = find(&search, probe);

		if (copy.len) {
			add(&search, copy);
			probe = search.done;
		} else {
			probe += MIN(MAX(probe - search.done, 1), step_max);
		}
	}
	add(&search, (struct copy){ .at = text.len });
}
