/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The nftables tables that bring a departing SYN back in, through loopback. */
#ifndef TPOT_LIB_REINJECT_H
#define TPOT_LIB_REINJECT_H

#include "batch.h"
#include "prefix.h"

/* The "meta priority" that asks for it. No qdisc has a class of that number. */
#define TPOT_REINJECT_TAG TPOT_MARK_CLIENT

/* The same, on a SYN that a bridge has sent to the loopback interface. */
#define TPOT_BRIDGED_TAG (TPOT_REINJECT_TAG + 2)

/* That of a SYN of trial.h's, which is not to be reinjected. */
#define TPOT_TRIAL_TAG (TPOT_REINJECT_TAG + 3)

/* In postrouting, the last place before source NAT. */
#define TPOT_REINJECT_PRIORITY 99

/* Adds the family's table, with rules that leave conntrack alone. */
void tpot_reinject_create(struct tpot_batch *batch,
			  enum tpot_family_index family);

/* Adds the rule for what a bridge sends. */
void tpot_reinject_bridged(struct tpot_batch *batch,
			   enum tpot_family_index family);

/* Adds the rules for a host that runs conntrack. They keep it running. */
void tpot_reinject_track(struct tpot_batch *batch,
			 enum tpot_family_index family);

#endif /* TPOT_LIB_REINJECT_H */
