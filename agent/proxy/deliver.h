/* SPDX-License-Identifier: GPL-2.0 */
/* Answers a request from an object: whole, in ranges, or with a 304. */
#ifndef TPOT_PROXY_DELIVER_H
#define TPOT_PROXY_DELIVER_H

#include "proxy/txn.h"

/* Always moves on to another step. @record need only be borrowed. */
enum step deliver(struct txn *txn, struct blob *record,
		  const struct object *object);

/* Where a source that stood in for the object goes, if it has no answer. */
enum step deliver_head(struct txn *txn);

#endif
