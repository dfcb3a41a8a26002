/* SPDX-License-Identifier: GPL-2.0 */
/* Second copies: a hit at the primary has the secondary fetch the object too. */
#ifndef TPOT_PEERS_CLUSTER_COPIES_H
#define TPOT_PEERS_CLUSTER_COPIES_H

#include "proxy/txn.h"

/* At the primary, for each hit. */
void copies_consider(struct request *request, const struct object *object);
/* At the secondary: the first step of an order. */
enum step copies_take_order(struct txn *txn);

#endif
