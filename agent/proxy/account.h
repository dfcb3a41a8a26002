/* SPDX-License-Identifier: GPL-2.0 */
/* The account of each answered request: counters, top lists and the access log. */
#ifndef TPOT_PROXY_ACCOUNT_H
#define TPOT_PROXY_ACCOUNT_H

#include "proxy/txn.h"

struct visit {
	const struct txn *txn;
	const struct request *request; /* NULL unless it was understood */
	int64_t ended;
	int64_t duration;
	uint64_t bytes; /* sent, with the head */
	uint64_t body_bytes;
	uint64_t saved_bytes; /* those that did not come from upstream for it */
	bool is_whole;
};

/* When the final head is in the client's buffer. */
void visit_begin_body(struct txn *txn, unsigned int status);

/* Just before the transaction is freed. */
void visit_end(const struct txn *txn, bool is_whole);

#endif
