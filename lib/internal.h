/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Internal addresses: the private blocks, and the subnets of this host's links. */
#ifndef TPOT_LIB_INTERNAL_H
#define TPOT_LIB_INTERNAL_H

#include "prefix.h"
#include "spans.h"

/* @route is a NETLINK_ROUTE socket. Returns -E2BIG if they don't fit. */
int tpot_internal_read(struct tpot_nl *route,
		       struct tpot_spans spans[TPOT_FAMILY_COUNT]);

#endif /* TPOT_LIB_INTERNAL_H */
