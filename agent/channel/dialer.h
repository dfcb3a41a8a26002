/* SPDX-License-Identifier: GPL-2.0 */
/* Asks for a channel toward a site's origin. Whoever answers is the parent. */
#ifndef TPOT_CHANNEL_DIALER_H
#define TPOT_CHANNEL_DIALER_H

#include "channel/site.h"

void dialer_init(struct channel_site *site);
/* The node's dial op. */
void dialer_start(void *site);
void dialer_tick(struct channel_site *site);
void dialer_stop(struct channel_site *site);

#endif
