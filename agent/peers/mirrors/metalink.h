/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What a response says of its mirrors and its digest (RFC 6249, RFC 9530). */
#ifndef TPOT_PEERS_MIRRORS_METALINK_H
#define TPOT_PEERS_MIRRORS_METALINK_H

#include "http/head.h"

#define METALINK_SHA256_SIZE 32

/* Finds up to @count links with rel=duplicate, lowest pri first. Returns how many. */
size_t metalink_duplicates(const struct http_head *head, struct str *urls,
			   size_t count);
/* Reads the SHA-256 in Repr-Digest or Digest. False if there is none. */
bool metalink_sha256(const struct http_head *head,
		     unsigned char sum[METALINK_SHA256_SIZE]);

#endif
