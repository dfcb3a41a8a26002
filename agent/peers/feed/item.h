/* SPDX-License-Identifier: GPL-2.0 */
/* What the feed and its reports hold: docs/internals/cast-wire.md. No I/O. */
#ifndef TPOT_PEERS_FEED_ITEM_H
#define TPOT_PEERS_FEED_ITEM_H

#include "io/wire.h"
#include "spread/stamp.h"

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

/* May both go into a request's head? */
bool miss_is_sound(const struct miss *miss);
void miss_put(struct buf *out, const struct miss *miss);
/* Returns false at the end, or at one that is malformed. */
bool miss_take(struct wire *in, struct miss *miss);

#endif
