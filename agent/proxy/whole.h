/* SPDX-License-Identifier: GPL-2.0 */
/* Objects that are read and stored in one piece, as replicas are. */
#ifndef TPOT_PROXY_WHOLE_H
#define TPOT_PROXY_WHOLE_H

#include "proxy/object.h"
#include "proxy/upstream.h"

struct whole {
	struct str content; /* a head with a Content-Length, and the body */
	struct stamp stamp;
	int64_t asked; /* 0 if it came unasked */
	int64_t fetched; /* when another host had it from upstream; 0: just now */
	bool may_be_unstamped;
	size_t replica_size; /* as it came, if it did */
	bool is_local; /* see addr_is_local() */
};

/* Adds the content of @up's response. */
void whole_put_content(struct buf *out, const struct upstream *up,
		       struct str body);
/*
 * Stores it as the answer to @request, unless a newer version is there, and
 * completes its stamp. Returns false if it is not a response for a shared cache,
 * or was fetched before a purge. It may wait for the disk, so it is not for workers.
 */
bool whole_store(struct request *request, struct whole *whole);
/* The copy in memory that @request would get, or NULL. It is only lent. */
const struct object *whole_find(const struct request *request);
/* Adds its body. Returns false if that is over @limit, or not all in memory. */
bool whole_read(struct buf *out, const struct object *object, size_t limit);

#endif
