/* SPDX-License-Identifier: GPL-2.0 */
/* The publisher's part: it notes who fetches what, and sends the next one there. */
#ifndef TPOT_PEERS_SHARE_DIRECTOR_H
#define TPOT_PEERS_SHARE_DIRECTOR_H

#include "proxy/txn.h"

void director_start(void);
void director_stop(void);

/* As a source's stands_in() and annotate(). */
bool director_stands_in(struct txn *txn);
void director_put_hints(struct txn *txn, struct buf *out);

#endif
