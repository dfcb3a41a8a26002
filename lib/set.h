/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reads what the rules have remembered in a set of a table named "tpot". */
#ifndef TPOT_LIB_SET_H
#define TPOT_LIB_SET_H

#include "netlink.h"

typedef void tpot_key_fn(const struct nlattr *key, void *arg);

/* Passes each element's key to @fn, which must not use @nft. */
int tpot_set_read(struct tpot_nl *nft, uint8_t nfproto, const char *name,
		  tpot_key_fn *fn, void *arg);

#endif /* TPOT_LIB_SET_H */
