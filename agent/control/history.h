/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The main counters over time: since the start, or for about a day. Samples are
 * a second apart at first, and thin out as they add up. All for one thread.
 */
#ifndef TPOT_CONTROL_HISTORY_H
#define TPOT_CONTROL_HISTORY_H

#include <jansson.h>

void history_start(void);
void history_stop(void);

/* Oldest first, each with its time and the totals by then. The last is now. */
json_t *history_describe(void);

#endif
