/* SPDX-License-Identifier: GPL-2.0 */
/* What an unsafe method removes from the cache (RFC 9111 section 4.4). */
#ifndef TPOT_PROXY_INVALIDATION_H
#define TPOT_PROXY_INVALIDATION_H

#include "proxy/txn.h"

/* For a request that succeeded, and whose answer's head @txn->pass.upstream has. */
void invalidation_start(struct txn *txn);
/* Is it on the disk, and at any cache that watches? @txn's task is posted then. */
bool invalidation_is_done(const struct txn *txn);
/* For every one that is passed, before its upstream is freed. */
void invalidation_stop(struct txn *txn);

/* For a request in @stream's input that is about to be relayed as it is. */
void invalidate_unparsed(struct stream *stream);

#endif
