/* SPDX-License-Identifier: GPL-2.0 */
/* The account of each answered request: counters, top lists and the access log. */
#ifndef TPOT_PROXY_ACCOUNT_H
#define TPOT_PROXY_ACCOUNT_H

#include "proxy/txn.h"

/* When the stream has the final head. */
void account_head(const struct txn *txn);

/* Just before the transaction is freed. */
void account_end(const struct txn *txn, const struct stream_totals *totals);

#endif
