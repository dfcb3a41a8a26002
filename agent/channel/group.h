/* SPDX-License-Identifier: GPL-2.0 */
/* At a parent: the multicast group of [multicast], and the children that hear it. */
#ifndef TPOT_CHANNEL_GROUP_H
#define TPOT_CHANNEL_GROUP_H

#include "channel/channel.h"

/* All are for the spread thread. This one logs why it failed, if it did. */
bool group_open(void);
void group_close(void);

void group_add(struct channel *child);
void group_remove(struct channel *child);
void group_take_frame(struct channel *child, const struct frame *frame);

/* The node's ops. */
bool group_is_heard_by(void *child);
bool group_pays(void *site, unsigned int subscribers);
void group_cast(void *site, struct str frame);

/*
 * Multicasts a replica on @stream. Returns the bit to set in @awaits for each child
 * that is to have it, or 0 if there is no room.
 */
uint64_t group_deliver(struct shared_buf *buf, uint64_t stream);

#endif
