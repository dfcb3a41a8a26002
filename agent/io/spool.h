/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The start of a body that was read ahead of its user, as far as memory allows. */
#ifndef TPOT_IO_SPOOL_H
#define TPOT_IO_SPOOL_H

#include "base/buf.h"

#define SPOOL_MAX (8 * MIB)

/* All zeroes is an empty one. */
struct spool {
	struct buf bytes;
	size_t charged; /* to the budget that all of them share */
	bool is_last; /* the body ends with it */
};

/* Returns false, and frees it, if there is no room. */
bool spool_add(struct spool *spool, struct str data);
/* The next bytes, valid until the next call; none if it is empty. */
struct str spool_take(struct spool *spool);
void spool_free(struct spool *spool);

#endif
