/* SPDX-License-Identifier: GPL-2.0 */
/* What may be shared, and with whom. */
#ifndef TPOT_PEERS_SHARE_POLICY_H
#define TPOT_PEERS_SHARE_POLICY_H

#include "cache/reuse.h"
#include "cache/stamped.h"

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

#endif
