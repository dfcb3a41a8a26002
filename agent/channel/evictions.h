/* SPDX-License-Identifier: GPL-2.0 */
/* Tells the nodes of the copies that have left both tiers of the store. */
#ifndef TPOT_CHANNEL_EVICTIONS_H
#define TPOT_CHANNEL_EVICTIONS_H

/* On the spread thread. */
void evictions_start(void);
void evictions_stop(void);

#endif
