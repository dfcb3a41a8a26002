/* SPDX-License-Identifier: GPL-2.0 */
/* What may be shared, and with whom. */
#ifndef TPOT_PEERS_SHARE_TERMS_H
#define TPOT_PEERS_SHARE_TERMS_H

#include "proxy/stamped.h"

static inline bool share_is_peer(const union addr *addr)
{
	const struct config_prefixes *peers = &proxy.live->share.peers;

	if (!peers->count)
		return addr_is_private(addr);
	return tpot_prefix_match(peers->items, peers->count, &addr->sa);
}

/* Is it published, and would any client have been given it? */
static inline bool share_is_public(const struct object *object)
{
	return object_is_stamped(object) && object->facts.status == 200 &&
	       !object_is(object, OBJECT_AUTHORIZED | OBJECT_CREDENTIALED |
					  OBJECT_PENDING | OBJECT_INLINE);
}

#endif
