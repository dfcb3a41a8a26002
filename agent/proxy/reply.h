/* SPDX-License-Identifier: GPL-2.0 */
/* What the agent itself writes into responses. */
#ifndef TPOT_PROXY_REPLY_H
#define TPOT_PROXY_REPLY_H

#include "proxy/txn.h"

/* The members that came from upstream, each followed by ", ". */
struct trail {
	struct str via;
	struct str cache_status;
};

/* Says how a body of @length, which may be LENGTH_UNKNOWN, will be framed. */
void reply_put_framing(struct txn *txn, uint64_t length);

/* Adds Via, Cache-Status and Connection, ends the head, and counts it. */
void reply_end_head(struct txn *txn, unsigned int status,
		    const struct trail *trail);

void reply_put_interim(struct buf *out, const struct http_head *head);

/* Whole responses. @type may be NULL. */
void reply_own(struct txn *txn, const char *type, struct str body);
void reply_failure(struct txn *txn, struct failure failure);

/* The same for a connection that will be closed with no request read. */
void reply_put_bare_failure(struct buf *out, enum failure_kind kind);

/* The sentence that says what went wrong. */
const char *reply_cause(enum failure_kind kind);
/* The words that Cache-Status has for these; empty if it has none. */
const char *reply_detail(enum failure_kind kind);
const char *reply_outcome_name(const struct outcome *outcome);

#endif
