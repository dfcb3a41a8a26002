/* SPDX-License-Identifier: GPL-2.0 */
/* The publisher's part: it notes who fetches what, and sends the next one there. */
#ifndef TPOT_PEERS_SHARE_TRACKER_H
#define TPOT_PEERS_SHARE_TRACKER_H

#include "proxy/txn.h"

void tracker_start(void);
void tracker_stop(void);

/* As a service's stands_in() and annotate(). */
bool tracker_stands_in(struct txn *txn);
void tracker_put_hints(struct txn *txn, struct buf *out);

#endif
