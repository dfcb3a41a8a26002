/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Brings new versions to the children that replicate them. A replica follows
 * its invalidation, so one that is lost or late costs a miss and no more.
 */
#ifndef TPOT_CHANNEL_REPLICATE_H
#define TPOT_CHANNEL_REPLICATE_H

#include "request/published.h"

/* Both are for the nodes' thread, and leave the work to the background thread. */
void replicate_changed(const struct config_site *site, uint64_t id,
		       struct str path);
void replicate_received(const struct partition *partition, struct str bytes,
			bool is_local);

#endif
