/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Finds out whether conntrack runs in this namespace, without starting it. */
#ifndef TPOT_LIB_CONNTRACK_H
#define TPOT_LIB_CONNTRACK_H

#include "decoy.h"

/* @nl is a NETLINK_NETFILTER socket. */
void tpot_conntrack_runs(struct tpot_nl *nl, const struct tpot_decoys *decoys,
			 bool runs[TPOT_FAMILY_COUNT]);

#endif /* TPOT_LIB_CONNTRACK_H */
