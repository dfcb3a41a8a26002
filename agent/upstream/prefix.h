/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A hash of the start of a body. If a second response starts with the same bytes,
 * whoever had the first can go on with the second, and gets exactly that one.
 */
#ifndef TPOT_UPSTREAM_PREFIX_H
#define TPOT_UPSTREAM_PREFIX_H

#include "base/str.h"

struct prefix;

struct prefix *prefix_new(void);
/* NULL is allowed. */
void prefix_free(struct prefix *prefix);

/* The next bytes of the first body. */
void prefix_add(struct prefix *prefix, struct str data);
uint64_t prefix_length(const struct prefix *prefix);

/* The next bytes of the second, up to that length in all. */
void prefix_add_again(struct prefix *prefix, struct str data);
/* How many are still to come. */
uint64_t prefix_left(const struct prefix *prefix);
/* Have all of them come, and were they the same? */
bool prefix_is_repeated(const struct prefix *prefix);

#endif
