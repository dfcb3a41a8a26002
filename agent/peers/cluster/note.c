// SPDX-License-Identifier: GPL-2.0
#include "peers/cluster/note.h"

#include <sodium.h>

#define NOTE_MAGIC "tpn1"
#define TICKET_MAGIC "tpt2"
#define SEAL_SIZE 16
#define INVALIDATION 3 /* after the kinds of purge */

struct seal {
	unsigned char bytes[SEAL_SIZE];
};

/* @context is what both ends know without its being sent. */
static struct seal seal_of(struct str bytes, struct str context,
			   const struct cluster_key *key)
{
	struct buf all = {};
	struct seal seal;

	wire_put(&all, bytes.len, 4);
	buf_add(&all, bytes);
	buf_add(&all, context);
	crypto_generichash(seal.bytes, sizeof(seal),
			   (const void *)buf_str(&all).p, buf_len(&all),
			   key->bytes, sizeof(*key));
	buf_free(&all);
	return seal;
}

static void put_seal(struct buf *out, struct str context,
		     const struct cluster_key *key)
{
	struct seal seal = seal_of(buf_str(out), context, key);

	buf_add(out, str_make(&seal, sizeof(seal)));
}

/* Returns what is between the magic and the seal. */
static struct wire unseal(struct str bytes, struct str magic,
			  struct str context, const struct cluster_key *key)
{
	struct seal seal;

	if (bytes.len < magic.len + SEAL_SIZE || !str_starts(bytes, magic))
		return (struct wire){ STR(""), true };
	bytes.len -= SEAL_SIZE;
	seal = seal_of(bytes, context, key);
	return (struct wire){ str_skip(bytes, magic.len),
			      sodium_memcmp(&seal, bytes.p + bytes.len,
					    SEAL_SIZE) };
}

static void put_moment(struct buf *out, struct moment moment)
{
	wire_put(out, moment.boot, 8);
	wire_put(out, moment.ticks, 8);
}

static struct moment take_moment(struct wire *in)
{
	uint64_t boot = wire_take(in, 8);

	return (struct moment){ boot, wire_take(in, 8) };
}

void note_put(struct buf *out, const struct note *note,
	      const union addr *sender, const struct cluster_key *key)
{
	char name[ADDR_STRLEN];

	buf_add(out, STR(NOTE_MAGIC));
	wire_put(out, note->kind, 1);
	wire_put(out, note->is_serving | note->standing << 1, 1);
	put_moment(out, note->now);
	put_moment(out, note->echo);
	wire_put_addr(out, &note->proxy);
	wire_put(out, note->seq, 8);
	buf_add(out, note->removals);
	put_seal(out, str_from(addr_format(sender, name)), key);
}

bool note_parse(struct note *note, struct str bytes, const union addr *sender,
		const struct cluster_key *key)
{
	char name[ADDR_STRLEN];
	struct wire in = unseal(bytes, STR(NOTE_MAGIC),
				str_from(addr_format(sender, name)), key);
	unsigned int flags;

	note->kind = wire_take(&in, 1);
	flags = wire_take(&in, 1);
	note->is_serving = flags & 1;
	note->standing = MIN(flags >> 1 & 3, STANDING_BEHIND);
	note->now = take_moment(&in);
	note->echo = take_moment(&in);
	note->proxy = wire_take_addr(&in);
	note->seq = wire_take(&in, 8);
	note->removals = in.rest;
	return !in.is_bad && note->kind <= NOTE_ACK;
}

void removal_put(struct buf *out, const struct removal *removal)
{
	wire_put(out, removal->is_invalidation ? INVALIDATION : removal->kind,
		 1);
	wire_put_text(out, removal->scope);
	wire_put_text(out, removal->text);
}

bool removal_take(struct wire *in, struct removal *removal)
{
	unsigned int kind = wire_take(in, 1);

	removal->is_invalidation = kind == INVALIDATION;
	removal->kind = kind < INVALIDATION ? kind : PURGE_KEY;
	removal->scope = wire_take_text(in);
	removal->text = wire_take_text(in);
	return !in->is_bad && kind <= INVALIDATION;
}

void ticket_put(struct buf *out, const struct ticket *ticket, struct str head,
		const struct cluster_key *key)
{
	struct buf bytes = {};

	buf_add(&bytes, STR(TICKET_MAGIC));
	put_moment(&bytes, ticket->echo);
	wire_put(&bytes, ticket->purpose, 1);
	wire_put(&bytes, ticket->may_be_local | ticket->is_confirmed << 1, 1);
	wire_put_addr(&bytes, &ticket->dialled);
	wire_put_text(&bytes, ticket->site);
	put_seal(&bytes, head, key);
	wire_put_base64(out, buf_str(&bytes));
	buf_free(&bytes);
}

bool ticket_parse(struct ticket *ticket, struct buf *bytes, struct str text,
		  struct str head, const struct cluster_key *key)
{
	unsigned int flags;
	struct wire in;

	if (!wire_put_decoded(bytes, text))
		return false;
	in = unseal(buf_str(bytes), STR(TICKET_MAGIC), head, key);
	ticket->echo = take_moment(&in);
	ticket->purpose = wire_take(&in, 1);
	flags = wire_take(&in, 1);
	ticket->may_be_local = flags & 1;
	ticket->is_confirmed = flags & 2;
	ticket->dialled = wire_take_addr(&in);
	ticket->site = wire_take_text(&in);
	return !in.is_bad &&
	       (ticket->purpose == FOR_MEMBER || ticket->purpose == FOR_COPY ||
		ticket->purpose == FOR_COPIER);
}
