/* SPDX-License-Identifier: GPL-2.0 */
/* Asks for a channel toward a site's origin. Whoever answers is the parent. */
#ifndef TPOT_CHANNEL_DIALER_H
#define TPOT_CHANNEL_DIALER_H

#include "channel/branch.h"

void dialer_init(struct branch *branch);
/* The node's dial op. */
void dialer_start(void *branch);
void dialer_tick(struct branch *branch);
void dialer_stop(struct branch *branch);
/* Would a request for the site no longer be sent to @peer? */
bool dialer_has_moved(const struct branch *branch, const union addr *peer);

#endif
