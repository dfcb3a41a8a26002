/* SPDX-License-Identifier: GPL-2.0 */
/* At a child: listens to the group that a parent names, and asks for what is lost. */
#ifndef TPOT_CHANNEL_EAR_H
#define TPOT_CHANNEL_EAR_H

#include "spread/frame.h"

struct ear;

/* Takes a frame about the group from that parent. *@ear starts as NULL. */
void ear_hear(struct ear **ear, void *conn, const struct frame *frame);
/* NULL is allowed. */
void ear_free(struct ear *ear);

#endif
