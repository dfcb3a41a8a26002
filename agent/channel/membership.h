/* SPDX-License-Identifier: GPL-2.0 */
/* At a child: joins the multicast group that a parent names, and asks for what is lost. */
#ifndef TPOT_CHANNEL_MEMBERSHIP_H
#define TPOT_CHANNEL_MEMBERSHIP_H

#include "channel/channel.h"

/* Takes a frame about the group from @parent. For the spread thread. */
void membership_take_frame(struct channel *parent, const struct frame *frame);
/* NULL is allowed. */
void membership_free(struct membership *member);

#endif
