/* SPDX-License-Identifier: GPL-2.0 */
/* Decides how a GET or a HEAD is answered: from store, by waiting, or by asking. */
#ifndef TPOT_PROXY_LOOKUP_H
#define TPOT_PROXY_LOOKUP_H

#include "proxy/txn.h"

/* Call it before the rest, and before deliver(). See @retry in cache_state. */
void lookup_enter(struct txn *txn, step_fn *retry);

enum step lookup(struct txn *txn);

/* Goes to @next once the request's record, if there is one, is in memory. */
enum step lookup_on_disk(struct txn *txn, step_fn *next);

#endif
