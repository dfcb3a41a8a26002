/* SPDX-License-Identifier: GPL-2.0 */
/* What a receiver learns from its own clients: which hosts they use, and what they miss. */
#ifndef TPOT_PEERS_FEED_REPORTS_H
#define TPOT_PEERS_FEED_REPORTS_H

#include "base/str.h"

/* Logs why it failed, if it did. */
bool reports_start(void);
void reports_stop(void);
/* Sends the misses that have gathered. Any thread may call these two. */
void reports_flush(void);
bool reports_show_use_of(struct str url);

#endif
