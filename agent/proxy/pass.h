/* SPDX-License-Identifier: GPL-2.0 */
/* Requests and responses that go through without being stored. */
#ifndef TPOT_PROXY_PASS_H
#define TPOT_PROXY_PASS_H

#include "proxy/txn.h"

/* Sends the request upstream as it is, with its body, and passes the answer. */
enum step pass_request(struct txn *txn);

/* Passes on the response whose head @txn->upstream has. */
enum step pass_response(struct txn *txn);

void pass_stop(struct txn *txn);

#endif
