/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the feed's master and receivers have in common. */
#ifndef TPOT_PEERS_FEED_FEED_H
#define TPOT_PEERS_FEED_FEED_H

#include "io/mailbox.h"
#include "io/wire.h"
#include "request/request.h"
#include "spread/stamp.h"

/* What the feed and its reports hold: docs/internals/cast-wire.md. */
#define REPORT_MAGIC "tpr1"
#define REPORT_SIZE 1200
#define REPORT_CODINGS_MAX 128
/* An item's label and head. */
#define ITEM_OVERHEAD (128 * KIB)

/* An object on the feed. */
struct item {
	int64_t fetched; /* by the master's clock */
	struct str url;
	struct str codings; /* the Accept-Encoding that it was asked for with */
	struct stamp stamp;
	struct str content; /* as in a struct whole */
};

/* Adds all but the content, which is to follow. */
void item_put_label(struct buf *out, const struct item *item);
bool item_parse(struct item *item, struct str bytes);

/* One miss in a report. */
struct miss {
	struct str url;
	struct str codings;
};

/* May both go into a request's head, and is it http, which is all that is sent? */
bool miss_is_sound(const struct miss *miss);
void miss_put(struct buf *out, const struct miss *miss);
/* Returns false at the end, or at one that is malformed. */
bool miss_take(struct wire *in, struct miss *miss);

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
