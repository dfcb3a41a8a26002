/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The head that a request goes upstream with. */
#ifndef TPOT_UPSTREAM_FORWARD_H
#define TPOT_UPSTREAM_FORWARD_H

#include "request/request.h"

/* How it differs from the client's, beyond what every hop changes. */
struct edits {
	uint64_t skip; /* fields to leave out */
	bool is_for_cache; /* so the Host must be spelled as in the key */
	bool may_use_sources;
	bool is_head; /* although the request is a GET */
	bool is_for_rest; /* of a body that a client has had part of */
	bool replaces_copy; /* which it does not validate, but may offer as a base */
	const struct stamp *held; /* of the copy that it validates, or NULL */
	uint64_t held_size; /* of its body, if @held has the digest */
	uint64_t version; /* of a body that it completes: see balancer_version() */
	struct pin *pin; /* the client's, if the request is pinned */
	struct str extra; /* whole lines to add */
};

/* It is always in origin form, as the next agent on the path expects. */
void forward_put_head(struct buf *out, const struct request *request,
		      const struct edits *edits);

/* Does it ask to switch to a protocol that we let it switch to? */
bool forward_is_upgrade(const struct request *request);

/*
 * Requests go up as HTTP/1.1 on a lasting connection. But an intercepted one
 * that can't be sent twice keeps its client's version and wish to close, in case
 * the answer has to be relayed. Is this such a one?
 */
bool forward_is_closing(const struct request *request);

/* Would the answer, byte for byte, do for the request as its client sent it? */
bool forward_is_faithful(const struct request *request,
			 const struct edits *edits);

/* Has an OPTIONS or TRACE come as far as its Max-Forwards allows? */
bool forward_is_last_hop(const struct request *request);

#endif
