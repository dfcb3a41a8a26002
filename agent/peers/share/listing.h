/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What sharing agents and publishers say: docs/internals/peers-wire.md. No I/O.
 */
#ifndef TPOT_PEERS_SHARE_LISTING_H
#define TPOT_PEERS_SHARE_LISTING_H

#include "http/head.h"
#include "io/addr.h"
#include "spread/stamp.h"

#define LISTING_STATUS 300
#define LISTING_AGENTS 8
#define LISTING_LENGTH_MAX (64ULL << 30) /* of an object */
#define LISTING_MAX (5 * MIB)

/* What a publisher sends in place of a body. */
struct listing {
	uint64_t length;
	struct digest digest;
	size_t count;
	union addr agents[LISTING_AGENTS];
	struct str head; /* of the 200 that it stands for, without a length */
	struct str block_digests;
};

void listing_put(struct buf *out, const struct listing *listing);
bool listing_parse(struct listing *listing, struct str bytes);

/* Adds a Tpot-Share field of one member. */
void share_put_field(struct buf *out, const char *name, struct str bytes);
/* Adds that member's bytes to @out. False if it is absent or malformed. */
bool share_read_field(struct buf *out, const struct http_head *head,
		      const char *name);

/* What stands for a key in popular lists and hints. */
uint64_t share_id(struct str key);

#endif
