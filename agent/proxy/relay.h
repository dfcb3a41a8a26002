/* SPDX-License-Identifier: GPL-2.0 */
/* Connections whose bytes are carried both ways unread. */
#ifndef TPOT_PROXY_RELAY_H
#define TPOT_PROXY_RELAY_H

#include "proxy/txn.h"

/* For an intercepted client: to the address it dialled, input and all. */
void relay_start_blind(struct txn *txn);

/*
 * For one that is silent. If its origin speaks first it is relayed; if it turns
 * out to speak HTTP, the transaction ends and the connection goes on as usual.
 */
void relay_start_probe(struct txn *txn);

/* Steps: for CONNECT, and from pass mode once a 101 has been passed on. */
enum step relay_connect(struct txn *txn);
enum step relay_upgraded(struct txn *txn);

/* For an intercepted client whose origin's response is not for us to pass on. */
enum step relay_response(struct txn *txn);

#endif
