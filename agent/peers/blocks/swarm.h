/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Fetches a body in blocks from several servers at once, and gives it out in
 * order. No byte is given out before it is known to be of the origin's version.
 */
#ifndef TPOT_PEERS_BLOCKS_SWARM_H
#define TPOT_PEERS_BLOCKS_SWARM_H

#include "http/range.h"
#include "upstream/upstream.h"

#define BLOCK_SIZE (256 * KIB)
#define SHA256_SIZE 32

enum server_role {
	ROLE_ORIGIN, /* its sample is what the mirrors' must equal */
	ROLE_MIRROR,
	ROLE_SHARER,
	ROLE_RESERVE, /* it is asked only when the others let the user wait */
};

enum proof {
	PROOF_NONE,
	PROOF_LATER, /* its blocks are held until the whole has its digest */
	PROOF_GIVEN,
};

struct swarm_params {
	struct http_range range;
	uint64_t length; /* of the object */
	/*
	 * Either each block has a struct digest, or else the upstream's own
	 * response has the body, and is read until the others take over.
	 */
	struct str block_digests;
	const unsigned char *sha256; /* of the object; may be NULL */
	/* Is asked about each response. @server counts calls of swarm_add(). */
	enum proof (*judge)(void *arg, unsigned int server,
			    const struct http_head *head);
	/* Optional. @rtt is in seconds, and negative if it has failed. */
	void (*observe)(void *arg, unsigned int server, double rtt);
	void *arg;
};

struct swarm;

/* What @params point at must last. Returns NULL for want of memory. */
struct swarm *swarm_new(struct upstream *up, const struct swarm_params *params);
/* NULL is allowed. */
void swarm_free(struct swarm *swarm);

/* Add the best first: false says that there is no room. @request is a whole head. */
bool swarm_add(struct swarm *swarm, enum server_role role,
	       const struct destination *to, struct str request);
/* The same for the upstream's own origin. */
void swarm_add_origin(struct swarm *swarm, enum server_role role);

/* As upstream_next(), from the body on. */
enum upstream_event swarm_next(struct swarm *swarm, struct str *data);

#endif
