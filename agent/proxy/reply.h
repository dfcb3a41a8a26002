/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the agent itself writes into responses. */
#ifndef TPOT_PROXY_REPLY_H
#define TPOT_PROXY_REPLY_H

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

/* When the stream has the final head. */
void account_head(const struct txn *txn);

/* Just before the transaction is freed. */
void account_end(const struct txn *txn, const struct stream_totals *totals);

#endif
