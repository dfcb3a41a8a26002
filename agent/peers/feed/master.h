/* SPDX-License-Identifier: GPL-2.0 */
/* The feed's master: it fetches what is wanted, and sends it once to all. */
#ifndef TPOT_PEERS_FEED_MASTER_H
#define TPOT_PEERS_FEED_MASTER_H

#include "base/buf.h"
#include "io/mailbox.h"

/* URLs that the operator wants sent. It starts as zeroes, but for the first two. */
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

#endif
