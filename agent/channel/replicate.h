/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Brings new versions to the children that replicate them. A replica follows
 * its invalidation, so one that is lost or late costs a miss and no more.
 */
#ifndef TPOT_CHANNEL_REPLICATE_H
#define TPOT_CHANNEL_REPLICATE_H

#include "channel/channel.h"

/* All are for the spread thread, and leave the work to the background thread. */
void replicate_changed(const struct config_site *site, uint64_t id,
		       struct str path);
void replicate_received(const struct channel *parent, struct str bytes);
/* The node's op. */
void replicate_take_piece(void *parent, struct str bytes, bool is_last);
void replicate_drop_pieces(struct channel *parent);

#endif
