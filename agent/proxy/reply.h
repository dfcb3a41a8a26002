/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the agent itself writes into responses. */
#ifndef TPOT_PROXY_REPLY_H
#define TPOT_PROXY_REPLY_H

#include "base/ledger.h"
#include "proxy/txn.h" /* export */

/* The members that came from upstream, each followed by ", ". */
struct trail {
	struct str via;
	struct str cache_status;
};

/* Adds Via and Cache-Status to @fields, counts them, and calls stream_end_head(). */
void reply_end_head(struct txn *txn, struct buf *fields, uint64_t length,
		    const struct trail *trail);

/* Whole responses. @type may be NULL. A failure never quotes the request. */
void reply_own(struct txn *txn, const char *type, struct str body);
void reply_failure(struct stream *stream, struct failure failure,
		   const struct outcome *outcome);

/*
 * account.c: the account of each answered request: counters, top lists and the
 * access log.
 */

/*
 * Once it is routed. @is_plumbing: it is a channel, a child's probe, or a CONNECT
 * whose requests are counted themselves.
 */
void account_start(struct txn *txn, bool is_plumbing);

/* When the stream has the final head. */
void account_head(const struct txn *txn);

/* When it has taken @bytes more of a body that is stored or from upstream. */
static inline void account_body(struct txn *txn, uint64_t bytes)
{
	txn->served += bytes;
	if (txn->is_clients)
		ledger_add_served(txn->request->account, bytes);
}

/* Just before the transaction is freed. */
void account_end(const struct txn *txn, const struct stream_totals *totals);

/* uncached.c: call one of the first two as it begins, and the last as it goes. */
void account_tunnel(struct txn *txn);
void account_pass(struct txn *txn);
void account_passed(const struct txn *txn, uint64_t bytes);

#endif
