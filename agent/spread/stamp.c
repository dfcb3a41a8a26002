// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/stamp.h"

#include <sodium.h>

enum syntax {
	HEX,
	DECIMAL,
	FLAG,
	DIGEST
};

enum {
	IN_REQUEST = 1,
	IN_RESPONSE = 2,
	IN_BOTH = 3
};

#define AT(member) offsetof(struct spread_field, member)

static const struct member {
	const char *name;
	size_t offset;
	enum syntax syntax;
	unsigned int where;
} members[] = {
	{ "epoch", AT(stamp.epoch), HEX, IN_BOTH },
	{ "seq", AT(stamp.seq), DECIMAL, IN_BOTH },
	{ "born", AT(stamp.born), DECIMAL, IN_RESPONSE },
	{ "mark", AT(stamp.mark), HEX, IN_BOTH },
	{ "digest", AT(stamp.digest), DIGEST, IN_BOTH },
	{ "size", AT(size), DECIMAL, IN_REQUEST },
	{ "period", AT(stamp.period), DECIMAL, IN_RESPONSE },
	{ "quiet", AT(stamp.quiet), DECIMAL, IN_RESPONSE },
	{ "regular", AT(stamp.is_regular), FLAG, IN_RESPONSE },
	{ "ambiguous", AT(stamp.is_ambiguous), FLAG, IN_RESPONSE },
	{ "static", AT(stamp.is_static), FLAG, IN_RESPONSE },
	{ "dynamic", AT(stamp.is_dynamic), FLAG, IN_RESPONSE },
	{ "nonce", AT(nonce), HEX, IN_BOTH },
	{ "again", AT(is_again), FLAG, IN_REQUEST },
	{ "anew", AT(is_anew), FLAG, IN_REQUEST },
	{ "whole", AT(is_whole), FLAG, IN_REQUEST },
	{ "same", AT(is_same), FLAG, IN_RESPONSE },
};

bool digest_equal(const struct digest *a, const struct digest *b)
{
	return !memcmp(a->bytes, b->bytes, sizeof(a->bytes));
}

bool digest_is_known(const struct digest *digest)
{
	static const struct digest unknown;

	return !digest_equal(digest, &unknown);
}

static bool read_hex(struct str text, uint64_t *number)
{
	*number = 0;
	for (size_t i = 0; i < text.len; i++) {
		int digit = ascii_hex(text.p[i]);

		if (digit < 0)
			return false;
		*number = *number << 4 | (unsigned int)digit;
	}
	return text.len && text.len <= 16;
}

static bool read_digest(struct str text, struct digest *digest)
{
	return text.len == 2 * sizeof(digest->bytes) &&
	       !sodium_hex2bin(digest->bytes, sizeof(digest->bytes), text.p,
			       text.len, NULL, NULL, NULL);
}

static bool read_member(struct spread_field *field, struct str text)
{
	struct str name = str_cut(&text, '=');

	for (size_t i = 0; i < ARRAY_SIZE(members); i++) {
		void *value = (char *)field + members[i].offset;

		if (!str_equal(name, str_from(members[i].name)))
			continue;
		switch (members[i].syntax) {
		case HEX:
			return read_hex(text, value);
		case DECIMAL:
			return str_to_number(text, value);
		case DIGEST:
			return read_digest(text, value);
		case FLAG:
			*(uint32_t *)value = true;
			return !text.len;
		}
	}
	return true;
}

bool spread_field_parse(struct spread_field *field, struct str text)
{
	bool is_sound = true;

	*field = (struct spread_field){};
	while (text.len && is_sound)
		is_sound = read_member(field, str_trim(str_cut(&text, ',')));
	if (is_sound && field->stamp.born <= field->stamp.seq)
		return true;
	*field = (struct spread_field){};
	return false;
}

static void put_hex(struct buf *out, uint64_t number, unsigned int digits)
{
	while (digits--)
		buf_add_char(out,
			     "0123456789abcdef"[number >> 4 * digits & 15]);
}

static bool is_set(const struct member *member, const void *value)
{
	if (member->syntax == DIGEST)
		return digest_is_known(value);
	if (member->syntax == FLAG)
		return *(const uint32_t *)value;
	return *(const uint64_t *)value;
}

static void put_value(struct buf *out, enum syntax syntax, const void *value)
{
	const struct digest *digest = value;

	if (syntax != FLAG)
		buf_add_char(out, '=');
	if (syntax == HEX)
		put_hex(out, *(const uint64_t *)value, 16);
	if (syntax == DECIMAL)
		buf_add_number(out, *(const uint64_t *)value);
	for (size_t i = 0; syntax == DIGEST && i < sizeof(digest->bytes); i++)
		put_hex(out, digest->bytes[i], 2);
}

static void put(struct buf *out, const struct spread_field *field,
		unsigned int where)
{
	struct str separator = STR(" ");

	buf_add(out, STR("Spread:"));
	for (size_t i = 0; i < ARRAY_SIZE(members); i++) {
		const struct member *member = &members[i];
		const void *value = (const char *)field + member->offset;

		if (!(member->where & where) || !is_set(member, value))
			continue;
		buf_add(out, separator);
		buf_add(out, str_from(member->name));
		put_value(out, member->syntax, value);
		separator = STR(", ");
	}
	buf_add(out, STR("\r\n"));
}

void spread_field_put_request(struct buf *out, const struct spread_field *field)
{
	put(out, field, IN_REQUEST);
}

void spread_field_put_response(struct buf *out,
			       const struct spread_field *field)
{
	put(out, field, IN_RESPONSE);
}

/*
 * A plain cache that revalidates its own copy puts the fields of the 304, and
 * so the nonce, on a body that nobody has vouched for.
 */
bool spread_field_answers(const struct spread_field *field, uint64_t nonce,
			  unsigned int status)
{
	return field->nonce == nonce && !field->is_same == (status != 304);
}

bool stamp_vouches_for(const struct stamp *ours, const struct stamp *theirs)
{
	if (!theirs->epoch || ours->mark != theirs->mark)
		return false;
	if (digest_is_known(&ours->digest) && digest_is_known(&theirs->digest))
		return digest_equal(&ours->digest, &theirs->digest);
	/* It may have changed at the end of its lifetime, with the same mark. */
	if (ours->is_dynamic && !ours->is_static)
		return false;
	return theirs->epoch == ours->epoch && theirs->seq >= ours->born;
}

void stamp_renew(struct stamp *stamp, const struct stamp *answer)
{
	struct digest digest = stamp->digest;

	if (stamp->epoch == answer->epoch && stamp->seq > answer->seq)
		return;
	*stamp = *answer;
	stamp->digest = digest;
}
