/* SPDX-License-Identifier: GPL-2.0 */
/* What the feed's master and receivers have in common. */
#ifndef TPOT_PEERS_FEED_FEED_H
#define TPOT_PEERS_FEED_FEED_H

#include "io/mailbox.h"
#include "peers/feed/item.h"
#include "request/request.h"

/* The master's address on the group. It has no family if nothing names it. */
union addr feed_source(const struct config_broadcast *config);
/* The request that an item answers, or NULL. */
struct request *feed_request(const struct origin_server *server,
			     struct miss miss);

/* master.c: URLs that the operator wants sent. Set the first two; zero the rest. */
struct broadcast {
	struct buf urls; /* in normal form, each ended by a newline */
	struct task *done;
	size_t sent;
	uint64_t bytes;
	struct buf failures; /* a URL, a space and a cause on each line */

	struct message message;
	struct list link;
	size_t pending;
};

/* From any thread. Returns false if this agent is not a master. */
bool master_broadcast(struct broadcast *broadcast);

/*
 * reports.c: what a receiver learns from its own clients: which hosts they use,
 * and what they miss.
 */

/* Logs why it failed, if it did. */
bool reports_start(void);
void reports_stop(void);
/* Sends the misses that have gathered. Any thread may call these two. */
void reports_flush(void);
bool reports_show_use_of(struct str url);

#endif
