/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Writes field lines in HPACK (RFC 7541). nghttp2's encoder wants each line split
 * and in lower case, and then hashes it, which was a fifth of a small hit's cost.
 * This one remembers whole lines, and sends one byte for a line that it has sent.
 */
#ifndef TPOT_SERVER_HTTP2_HPACK_H
#define TPOT_SERVER_HTTP2_HPACK_H

#include "base/buf.h"

#define HPACK_TABLE_SIZE 4096
/* So that every index fits in one byte. */
#define HPACK_LINES_MAX 64

/* The newest entries of the client's table. When it is full it forgets them all. */
struct hpack {
	uint32_t limit; /* of that table's size */
	uint32_t count;
	uint32_t next; /* where to look first: heads keep their order */
	bool owes_limit; /* the next block must state it */
	uint16_t starts[HPACK_LINES_MAX + 1]; /* of each line in @text */
	char text[2 * KIB];
};

void hpack_init(struct hpack *hpack);

/* The client has sent SETTINGS_HEADER_TABLE_SIZE. */
void hpack_limit(struct hpack *hpack, uint32_t size);

/*
 * Adds a block with @status, unless that is 0, and @lines, which each end in CRLF.
 * It leaves out the fields that HTTP/2 forbids. Every block must be sent, in order.
 */
void hpack_put(struct hpack *hpack, struct buf *out, unsigned int status,
	       struct str lines);

#endif
