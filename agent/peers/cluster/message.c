// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/cluster/message.h"

#include <sodium.h>

#include "io/addr.h"

#define DATAGRAM_MAGIC "tpn1"
#define TICKET_MAGIC "tpt2"
#define MAC_SIZE 16
#define INVALIDATION 3 /* after the kinds of purge */
#define SEAL_CONTEXT "tpotseal"
#define SEAL_OVERHEAD (crypto_secretbox_NONCEBYTES + crypto_secretbox_MACBYTES)

struct mac {
	unsigned char bytes[MAC_SIZE];
};

/* @context is what both ends know without its being sent. */
static struct mac mac_of(struct str bytes, struct str context,
			 const struct cluster_key *key)
{
	DEFINE_BUF(all);
	struct mac mac;

	wire_put(&all, bytes.len, 4);
	buf_add(&all, bytes);
	buf_add(&all, context);
	crypto_generichash(mac.bytes, sizeof(mac),
			   (const void *)buf_str(&all).p, buf_len(&all),
			   key->bytes, sizeof(*key));
	return mac;
}

static void put_mac(struct buf *out, struct str context,
		    const struct cluster_key *key)
{
	struct mac mac = mac_of(buf_str(out), context, key);

	buf_add(out, str_make(&mac, sizeof(mac)));
}

/* Returns what is between the magic and the MAC. */
static struct wire verify(struct str bytes, struct str magic,
			  struct str context, const struct cluster_key *key)
{
	struct mac mac;

	if (bytes.len < magic.len + MAC_SIZE || !str_starts(bytes, magic))
		return (struct wire){ STR(""), true };
	bytes.len -= MAC_SIZE;
	mac = mac_of(bytes, context, key);
	return (struct wire){ str_skip(bytes, magic.len),
			      sodium_memcmp(&mac, bytes.p + bytes.len,
					    MAC_SIZE) };
}

static void put_timestamp(struct buf *out, struct timestamp timestamp)
{
	wire_put(out, timestamp.boot, 8);
	wire_put(out, timestamp.ticks, 8);
}

static struct timestamp take_timestamp(struct wire *in)
{
	uint64_t boot = wire_take(in, 8);

	return (struct timestamp){ boot, wire_take(in, 8) };
}

void datagram_put(struct buf *out, const struct datagram *datagram,
		  const union addr *sender, const struct cluster_key *key)
{
	char name[ADDR_STRLEN];

	buf_add(out, STR(DATAGRAM_MAGIC));
	wire_put(out, datagram->kind, 1);
	wire_put(out,
		 datagram->is_serving | datagram->sync << 1 |
			 datagram->has_identity << 3,
		 1);
	put_timestamp(out, datagram->now);
	put_timestamp(out, datagram->echo);
	wire_put_addr(out, &datagram->proxy);
	wire_put(out, datagram->seq, 8);
	buf_add(out, datagram->removals);
	put_mac(out, str_from(addr_format(sender, name)), key);
}

bool datagram_parse(struct datagram *datagram, struct str bytes,
		    const union addr *sender, const struct cluster_key *key)
{
	char name[ADDR_STRLEN];
	struct wire in = verify(bytes, STR(DATAGRAM_MAGIC),
				str_from(addr_format(sender, name)), key);
	unsigned int flags;

	datagram->kind = wire_take(&in, 1);
	flags = wire_take(&in, 1);
	datagram->is_serving = flags & 1;
	datagram->sync = MIN(flags >> 1 & 3, SYNC_BEHIND);
	datagram->has_identity = flags & 8;
	datagram->now = take_timestamp(&in);
	datagram->echo = take_timestamp(&in);
	datagram->proxy = wire_take_addr(&in);
	datagram->seq = wire_take(&in, 8);
	datagram->removals = in.rest;
	return !in.is_bad && datagram->kind <= DATAGRAM_ACK;
}

void removal_put(struct buf *out, const struct removal *removal)
{
	wire_put(out, removal->is_invalidation ? INVALIDATION : removal->kind,
		 1);
	wire_put_text(out, removal->scope);
	wire_put_text(out, removal->text);
}

static bool take_as_it_is(struct wire *in, struct removal *removal)
{
	unsigned int kind = wire_take(in, 1);

	*removal = (struct removal){
		.kind = kind < INVALIDATION ? kind : PURGE_KEY,
		.is_invalidation = kind == INVALIDATION,
	};
	removal->scope = wire_take_text(in);
	removal->text = wire_take_text(in);
	return !in->is_bad && kind <= INVALIDATION;
}

static struct cluster_key sealing_key(const struct cluster_key *key)
{
	struct cluster_key derived;

	crypto_kdf_derive_from_key(derived.bytes, sizeof(derived), 1,
				   SEAL_CONTEXT, key->bytes);
	return derived;
}

void removal_put_sealed(struct buf *out, const struct removal *removal,
			const struct cluster_key *key)
{
	struct cluster_key sealing = sealing_key(key);
	unsigned char *nonce;
	DEFINE_BUF(plain);
	DEFINE_BUF(box);

	removal_put(&plain, removal);
	nonce = buf_extend(&box, SEAL_OVERHEAD + buf_len(&plain));
	randombytes_buf(nonce, crypto_secretbox_NONCEBYTES);
	crypto_secretbox_easy(nonce + crypto_secretbox_NONCEBYTES,
			      (const void *)buf_str(&plain).p, buf_len(&plain),
			      nonce, sealing.bytes);
	removal_put(out, &(struct removal){ .kind = PURGE_PREFIX,
					    .scope = buf_str(&box) });
}

static bool unseal(struct removal *removal, struct str box, struct buf *room,
		   const struct cluster_key *key)
{
	struct cluster_key sealing = sealing_key(key);
	struct str sealed = str_skip(box, crypto_secretbox_NONCEBYTES);

	buf_free(room);
	return !crypto_secretbox_open_easy(
		       buf_extend(room, box.len - SEAL_OVERHEAD),
		       (const void *)sealed.p, sealed.len, (const void *)box.p,
		       sealing.bytes) &&
	       take_as_it_is(&(struct wire){ buf_str(room), false }, removal);
}

bool removal_take(struct wire *in, struct removal *removal, struct buf *room,
		  const struct cluster_key *key)
{
	struct removal inner;

	if (!take_as_it_is(in, removal))
		return false;
	if (removal->kind != PURGE_PREFIX)
		return true;
	if (removal->scope.len > SEAL_OVERHEAD &&
	    unseal(&inner, removal->scope, room, key))
		*removal = inner;
	else
		removal->scope = STR("");
	return true;
}

void ticket_put(struct buf *out, const struct ticket *ticket, struct str head,
		const struct cluster_key *key)
{
	DEFINE_BUF(bytes);

	buf_add(&bytes, STR(TICKET_MAGIC));
	put_timestamp(&bytes, ticket->echo);
	wire_put(&bytes, ticket->purpose, 1);
	wire_put(&bytes, ticket->may_be_local | ticket->is_confirmed << 1, 1);
	wire_put_addr(&bytes, &ticket->dialled);
	wire_put_text(&bytes, ticket->site);
	put_mac(&bytes, head, key);
	wire_put_base64(out, buf_str(&bytes));
}

bool ticket_parse(struct ticket *ticket, struct buf *bytes, struct str text,
		  struct str head, const struct cluster_key *key)
{
	unsigned int flags;
	struct wire in;

	if (!wire_put_decoded(bytes, text))
		return false;
	in = verify(buf_str(bytes), STR(TICKET_MAGIC), head, key);
	ticket->echo = take_timestamp(&in);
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
