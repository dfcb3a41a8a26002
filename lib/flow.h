/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Flows, paths and events, which share their attributes. */
#ifndef TPOT_LIB_FLOW_H
#define TPOT_LIB_FLOW_H

#include "netlink.h"
#include "tpot.h"

/* @flow->reason points into the message. */
void tpot_flow_decode(const struct nlmsghdr *nlh, struct tpot_flow *flow);

/* Returns the state of the flow with @key's source and origin. */
int tpot_flow_state(struct tpot *tpot, const struct tpot_flow *key);

#endif /* TPOT_LIB_FLOW_H */
