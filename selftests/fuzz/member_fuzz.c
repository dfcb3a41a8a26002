// SPDX-License-Identifier: GPL-2.0
/* Any bytes as a member's datagram or ticket: as they are, and with a good seal. */

#include <sodium.h>

#include "peers/cluster/note.h"

static const struct cluster_key key = { { 1 } };
static const union addr sender = { .in.sin_family = AF_INET };

static void put_sealed(struct buf *out, struct str magic, struct str bytes,
		       struct str context)
{
	unsigned char seal[16];
	struct buf all = {};

	buf_add(out, magic);
	buf_add(out, bytes);
	wire_put(&all, buf_len(out), 4);
	buf_add(&all, buf_str(out));
	buf_add(&all, context);
	crypto_generichash(seal, sizeof(seal), (const void *)buf_str(&all).p,
			   buf_len(&all), key.bytes, sizeof(key));
	buf_add(out, str_make(seal, sizeof(seal)));
	buf_free(&all);
}

static void try_note(struct str bytes)
{
	struct buf sealed = {};
	struct removal removal;
	struct note note;

	assert(!note_parse(&note, bytes, &sender, &key));
	put_sealed(&sealed, STR("tpn1"), bytes, STR("0.0.0.0:0"));
	if (note_parse(&note, buf_str(&sealed), &sender, &key)) {
		struct wire in = { note.removals, false };

		while (removal_take(&in, &removal))
			assert(removal.kind <= PURGE_TAG &&
			       removal.text.len < bytes.len);
	}
	buf_free(&sealed);
}

static void try_ticket(struct str bytes)
{
	struct buf sealed = {}, text = {}, read = {};
	struct ticket ticket;

	assert(!ticket_parse(&ticket, &read, bytes, STR("url"), &key));
	buf_free(&read);
	put_sealed(&sealed, STR("tpt2"), bytes, STR("url"));
	wire_put_base64(&text, buf_str(&sealed));
	if (ticket_parse(&ticket, &read, buf_str(&text), STR("url"), &key))
		assert(ticket.purpose != FOR_CLIENT);
	buf_free(&read);
	assert(!ticket_parse(&ticket, &read, buf_str(&text), STR("other"),
			     &key));
	buf_free(&read);
	buf_free(&sealed);
	buf_free(&text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	try_note(str_make(data, size));
	try_ticket(str_make(data, size));
	return 0;
}
