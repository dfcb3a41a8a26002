/* SPDX-License-Identifier: GPL-2.0 */
/* Requests and responses that go through without being stored. */
#ifndef TPOT_PROXY_PASS_H
#define TPOT_PROXY_PASS_H

#include "proxy/txn.h"

/* Sends the request upstream as it is, with its body, and passes the answer. */
enum step pass_request(struct txn *txn);
/* The same for a GET or a HEAD that another cache may answer. */
enum step pass_to_sources(struct txn *txn);

/* Takes @up, whose head has come, and passes its response on. */
enum step pass_response_of(struct txn *txn, struct upstream *up);

#endif
