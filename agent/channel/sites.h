/* SPDX-License-Identifier: GPL-2.0 */
/* Makes and frees the published sites, and connects their nodes to the channels. */
#ifndef TPOT_CHANNEL_SITES_H
#define TPOT_CHANNEL_SITES_H

#include "io/conn.h"
#include "request/published.h"

/* These are for the spread thread. */
extern struct list channel_sites;

void sites_start(void);
void sites_stop(void);
void sites_leave(void);
bool sites_have_left(void);

/* The published_hooks of these names. */
void sites_saw(const struct partition *partition,
	       const struct spread_sample *sample);
void sites_adopt(const struct partition *partition, struct conn conn,
		 struct buf unsent, const union addr *peer);

#endif
