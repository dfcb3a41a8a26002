/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * After a restart, a publisher's waits last until the old process's leases have
 * ended. That process asks for them back, which mostly takes one round trip.
 * All for the main thread.
 */
#ifndef TPOT_CHANNEL_RECALL_H
#define TPOT_CHANNEL_RECALL_H

#include "io/loop.h"

/*
 * In the old one: grants no more. If it returns true, @done is posted once no
 * lease is out. In any case none is after @ms. The channels to children stay until
 * sites_leave().
 */
bool sites_recall(struct task *done, uint32_t *ms);

/* In the new one: that has happened. */
void sites_end_grace(void);

#endif
