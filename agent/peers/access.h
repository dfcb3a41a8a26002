/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Who may be told of an object. Any peer may hear of an http one. An https one
 * goes only over the fleet's TLS, between agents that may handle its host.
 */
#ifndef TPOT_PEERS_ACCESS_H
#define TPOT_PEERS_ACCESS_H

#include "proxy/txn.h"

/* Equal for requests that the same peers may hear of. It is 0 for all of http. */
uint64_t audience_of(const struct request *request);

/* May this agent exchange the request's object with peers at all? */
bool access_is_open(const struct request *request);

/* May whoever sent the request, once it is routed, be answered as a peer? */
bool access_allows_asker(const struct txn *txn);

#endif
