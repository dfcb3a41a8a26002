/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the files of server-directed sharing have in common. */
#ifndef TPOT_PEERS_SHARE_SHARE_H
#define TPOT_PEERS_SHARE_SHARE_H

#include "cache/object.h"
#include "cache/reader.h"
#include "http/head.h"
#include "io/addr.h"
#include "proxy/txn.h"
#include "request/settings.h"

/* It has no family if this agent only hands out lists. */
static inline const union addr *share_self(void)
{
	return &proxy.config->share.listen;
}

static inline bool share_is_peer(const union addr *addr)
{
	const struct config_prefixes *peers = &proxy.live->share.peers;

	return peers->count ? prefixes_have(peers, addr) :
			      addr_is_private(addr);
}

/* Is it a published download, that its publisher has let anyone have? */
static inline bool share_is_public(const struct object *object)
{
	return object_is_stamped(object) && object->facts.status == 200 &&
	       object_was_public(object) &&
	       !object_is(object, OBJECT_PENDING | OBJECT_INLINE);
}

/*
 * directory.c: what this agent knows of other sharing agents: what they have,
 * and how near.
 */
void directory_start(void);
void directory_stop(void);

/* What was learned for one @audience is used for no other; see audience_of(). */

/* Takes in the popular list in @agent's response. */
void directory_read_popular(const struct http_head *head,
			    const union addr *agent, uint64_t audience);
/* Takes in a publisher's hints, and probes the agents that are new. */
void directory_read_hints(const struct http_head *head, uint64_t audience);
/* @rtt is in seconds, and negative if it has failed or lied. */
void directory_observe(const union addr *agent, uint64_t audience, double rtt);

/*
 * Adds those known to have the request's object to the @count at @agents, which
 * has room for LISTING_AGENTS more. Leaves the best LISTING_AGENTS, and returns
 * how many.
 */
size_t directory_choose(const struct request *request, union addr *agents,
			size_t count);

/* manifest.c: a publisher's digests of stored bodies, block by block. */

/*
 * Adds the digest of the body that @reader has open, and then each block's. If
 * they are not known yet it returns false, and sees that they are worked out.
 */
bool manifest_put(struct buf *out, const struct reader *reader);
void manifests_free(void);

/*
 * tracker.c: a publisher notes who fetches what, and sends the next one there.
 */
void tracker_start(void);
void tracker_stop(void);

/* As a service's stands_in() and annotate(). */
bool tracker_stands_in(struct txn *txn);
void tracker_put_hints(struct txn *txn, struct buf *out);

/*
 * uploads.c: serves other sharing agents. They name a body by its digest, which
 * only its publisher tells them, and check what they get; so its age does not
 * matter.
 */

/* As a service's admit(), an observer's reused() and a service's annotate(). */
enum failure_kind uploads_admit(struct txn *txn);
void uploads_note_reuse(struct request *request, const struct object *object);
void uploads_put_popular(struct txn *txn, struct buf *out);

#endif
