// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/share/listing.h"

#include <xxhash.h>

#include "http/fields.h"
#include "io/wire.h"
#include "peers/blocks/swarm.h"

void listing_put(struct buf *out, const struct listing *listing)
{
	wire_put(out, listing->length, 8);
	buf_add(out, str_make(&listing->digest, sizeof(listing->digest)));
	wire_put(out, listing->count, 1);
	for (size_t i = 0; i < listing->count; i++)
		wire_put_addr(out, &listing->agents[i]);
	wire_put_text(out, listing->head);
	buf_add(out, listing->block_digests);
}

bool listing_parse(struct listing *listing, struct str bytes)
{
	struct wire in = { bytes, false };
	uint32_t scanned = 0;
	struct str digest;

	listing->length = wire_take(&in, 8);
	digest = wire_take_bytes(&in, sizeof(listing->digest));
	memcpy(&listing->digest, digest.p, digest.len);
	listing->count = wire_take(&in, 1);
	if (listing->count > LISTING_AGENTS)
		return false;
	for (size_t i = 0; i < listing->count; i++) {
		listing->agents[i] = wire_take_addr(&in);
		in.is_bad |= !listing->agents[i].sa.sa_family;
	}
	listing->head = wire_take_text(&in);
	listing->block_digests = in.rest;
	return !in.is_bad && listing->length &&
	       listing->length <= LISTING_LENGTH_MAX &&
	       in.rest.len == howmany(listing->length, BLOCK_SIZE) *
				      sizeof(struct digest) &&
	       listing->head.len > 4 &&
	       http_head_length(listing->head, &scanned) == listing->head.len;
}

void share_put_field(struct buf *out, const char *name, struct str bytes)
{
	buf_printf(out, "Tpot-Share: %s=", name);
	wire_put_base64(out, bytes);
	buf_add(out, STR("\r\n"));
}

bool share_read_field(struct buf *out, const struct http_head *head,
		      const char *name)
{
	struct str value;

	http_for_each_member(value, head, FIELD_TPOT_SHARE)
		if (str_equal(str_cut(&value, '='), str_from(name)))
			return wire_put_decoded(out, value);
	return false;
}

uint64_t share_id(struct str key)
{
	return XXH3_64bits(key.p, key.len);
}
