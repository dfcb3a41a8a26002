// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a member's datagram or ticket: as they are, and with a good MAC. */

#include <sodium.h>

#include "peers/cluster/message.h"

static const struct cluster_key key = { { 1 } };
static const union addr sender = { .in.sin_family = AF_INET };

static void put_with_mac(struct buf *out, struct str magic, struct str bytes,
			 struct str context)
{
	unsigned char mac[16];
	struct buf all = {};

	buf_add(out, magic);
	buf_add(out, bytes);
	wire_put(&all, buf_len(out), 4);
	buf_add(&all, buf_str(out));
	buf_add(&all, context);
	crypto_generichash(mac, sizeof(mac), (const void *)buf_str(&all).p,
			   buf_len(&all), key.bytes, sizeof(key));
	buf_add(out, str_make(mac, sizeof(mac)));
	buf_free(&all);
}

static void try_datagram(struct str bytes)
{
	struct buf message = {}, room = {};
	struct removal removal;
	struct datagram datagram;

	assert(!datagram_parse(&datagram, bytes, &sender, &key));
	put_with_mac(&message, STR("tpn1"), bytes, STR("0.0.0.0:0"));
	if (datagram_parse(&datagram, buf_str(&message), &sender, &key)) {
		struct wire in = { datagram.removals, false };

		while (removal_take(&in, &removal, &room, &key))
			assert(removal.kind <= PURGE_TAG &&
			       removal.text.len < bytes.len);
	}
	buf_free(&message);
	buf_free(&room);
}

/* What is sealed comes back whole, or under another key as a purge of all. */
static void try_sealing(struct str text)
{
	static const struct cluster_key other = { { 2 } };
	struct removal given = { .kind = PURGE_TAG, .text = text }, taken;
	struct buf out = {}, room = {};

	given.text.len = MIN(text.len, 2 * HTTP_TARGET_MAX);
	removal_put_sealed(&out, &given, &key);
	assert(removal_take(&(struct wire){ buf_str(&out), false }, &taken,
			    &room, &key));
	assert(taken.kind == PURGE_TAG && str_equal(taken.text, given.text));
	assert(removal_take(&(struct wire){ buf_str(&out), false }, &taken,
			    &room, &other));
	assert(taken.kind == PURGE_PREFIX && !taken.text.len &&
	       !taken.scope.len);
	buf_free(&out);
	buf_free(&room);
}

static void try_ticket(struct str bytes)
{
	struct buf message = {}, text = {}, read = {};
	struct ticket ticket;

	assert(!ticket_parse(&ticket, &read, bytes, STR("url"), &key));
	buf_free(&read);
	put_with_mac(&message, STR("tpt2"), bytes, STR("url"));
	wire_put_base64(&text, buf_str(&message));
	if (ticket_parse(&ticket, &read, buf_str(&text), STR("url"), &key))
		assert(ticket.purpose != FOR_CLIENT);
	buf_free(&read);
	assert(!ticket_parse(&ticket, &read, buf_str(&text), STR("other"),
			     &key));
	buf_free(&read);
	buf_free(&message);
	buf_free(&text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	try_datagram(str_make(data, size));
	try_sealing(str_make(data, size));
	try_ticket(str_make(data, size));
	return 0;
}
