/* SPDX-License-Identifier: GPL-2.0 */
/* What the feed's master and receivers have in common. */
#ifndef TPOT_PEERS_FEED_FEED_H
#define TPOT_PEERS_FEED_FEED_H

#include "peers/feed/item.h"
#include "request/published.h"

/* The master's address on the group. It has no family if nothing names it. */
union addr feed_source(const struct config_broadcast *config);
/* The request that an item answers, or NULL. */
struct request *feed_request(const struct origin_server *server,
			     struct miss miss);

#endif
