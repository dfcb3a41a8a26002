// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/segment.h"

#include "io/wire.h"

#define HEADER_SIZE 4
#define LAST_FLAG BIT(31)
#define DIGEST_SIZE 16
/* Far more than a matcher reads for one segment; see matcher.c. */
#define DISK_BYTES_MAX (128 * MIB)

void segments_init(struct segments *delta, uint64_t start)
{
	*delta = (struct segments){ .copied_to = start };
	crypto_generichash_init(&delta->hash, NULL, 0, DIGEST_SIZE);
}

static void put_number(struct buf *out, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		buf_add_char(out, (char)(number | 0x80));
	buf_add_char(out, (char)number);
}

static uint64_t take_number(struct wire *in)
{
	uint64_t number = 0;

	for (unsigned int shift = 0; shift < 64; shift += 7) {
		uint64_t byte = wire_take(in, 1);

		number |= (byte & 0x7f) << shift;
		if (byte < 0x80)
			return number;
	}
	in->is_bad = true;
	return 0;
}

static void hash_text(struct segments *delta, struct str text,
		      unsigned char digest[DIGEST_SIZE])
{
	crypto_generichash_state so_far;

	crypto_generichash_update(&delta->hash, (const unsigned char *)text.p,
				  text.len);
	so_far = delta->hash;
	crypto_generichash_final(&so_far, digest, DIGEST_SIZE);
}

void segment_begin(struct segments *delta)
{
	assert(!buf_len(&delta->out));
	buf_extend(&delta->out, HEADER_SIZE);
}

void segment_add(struct segments *delta, struct str literal, uint64_t from,
		 size_t len)
{
	uint64_t expected;

	if (!literal.len && !len)
		return;
	put_number(&delta->out, literal.len);
	buf_add(&delta->out, literal);
	delta->unmatched += literal.len;
	put_number(&delta->out, len);
	if (!len)
		return;
	expected = segments_in_step(delta);
	put_number(&delta->out, from >= expected ? 2 * (from - expected) :
						   2 * (expected - from) - 1);
	delta->copied_to = from + len;
	delta->unmatched = 0;
}

void segment_end(struct segments *delta, struct str text, bool is_last)
{
	DEFINE_BUF(header);

	hash_text(delta, text, buf_extend(&delta->out, DIGEST_SIZE));
	wire_put(&header,
		 (buf_len(&delta->out) - HEADER_SIZE) |
			 (is_last ? LAST_FLAG : 0),
		 HEADER_SIZE);
	memcpy(delta->out.data, buf_str(&header).p, HEADER_SIZE);
}

size_t segment_size(struct str bytes)
{
	struct wire in = { bytes, false };
	uint64_t header = wire_take(&in, HEADER_SIZE);

	return in.is_bad ? 0 : HEADER_SIZE + (header & ~LAST_FLAG);
}

bool segment_is_last(struct str segment)
{
	struct wire in = { segment, false };

	return wire_take(&in, HEADER_SIZE) & LAST_FLAG;
}

static bool apply_next(struct segments *delta, struct wire *in,
		       struct base *base)
{
	struct str literal = wire_take_bytes(in, take_number(in));
	uint64_t len = take_number(in), shift, from;

	if (len > SEGMENT_TEXT_MAX ||
	    buf_len(&delta->out) + literal.len + len > SEGMENT_TEXT_MAX)
		return false;
	buf_add(&delta->out, literal);
	delta->unmatched += literal.len;
	if (!len)
		return !in->is_bad;
	shift = take_number(in);
	from = segments_in_step(delta) + (shift & 1 ? ~(shift / 2) : shift / 2);
	delta->copied_to = from + len;
	delta->unmatched = 0;
	return !in->is_bad && base_read(base, from, len, &delta->out);
}

bool segment_apply(struct segments *delta, struct str segment,
		   struct base *base)
{
	uint64_t limit = base->disk_bytes + DISK_BYTES_MAX;
	struct wire in = { segment, false };
	unsigned char digest[DIGEST_SIZE];

	assert(!buf_len(&delta->out));
	if (segment.len < HEADER_SIZE + DIGEST_SIZE)
		return false;
	in.rest = str_skip(segment, HEADER_SIZE);
	in.rest.len -= DIGEST_SIZE;
	while (in.rest.len)
		if (!apply_next(delta, &in, base) || base->disk_bytes > limit)
			return false;
	hash_text(delta, buf_str(&delta->out), digest);
	return !memcmp(digest, segment.p + segment.len - DIGEST_SIZE,
		       DIGEST_SIZE);
}
