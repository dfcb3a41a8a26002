/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The nftables table that takes plain clients. */
#ifndef TPOT_LIB_RULESET_H
#define TPOT_LIB_RULESET_H

#include "batch.h"
#include "nexthop.h"
#include "policy.h"

/* Adds the table with its chains and sets, all empty. */
void tpot_ruleset_create(struct tpot_batch *batch);

/*
 * Replaces the rules and lists. Connections may exist on any port in @held,
 * which includes those of @rules. @decoy has the ports of decoy.h's listeners.
 */
void tpot_ruleset_fill(struct tpot_batch *batch,
		       const struct tpot_intercept_rules *rules,
		       const struct tpot_spans *held,
		       const uint16_t decoy[TPOT_FAMILY_COUNT]);

/*
 * Adds to those rules the ones for frames from bridge.h's hooks. Without @takes,
 * they only keep the connections that there are.
 */
void tpot_ruleset_bridged(struct tpot_batch *batch, bool takes);

/* Replaces the next hops. A frame that is going to no such hop is not taken. */
void tpot_ruleset_nexthops(struct tpot_batch *batch,
			   const struct tpot_nexthops *hops);

#define TPOT_SOUGHT_MAX 32 /* of each family */

/* The on-link servers to which bridged SYNs would lately have been taken. */
struct tpot_sought {
	size_t count;
	struct tpot_prefix hosts[TPOT_FAMILY_COUNT * TPOT_SOUGHT_MAX];
};

void tpot_ruleset_sought(struct tpot_nl *nft, struct tpot_sought *sought);

struct tpot_switches {
	bool module; /* SYNs with the option are left to it */
	bool listening[TPOT_FAMILY_COUNT];
};

void tpot_ruleset_switches(struct tpot_batch *batch,
			   const struct tpot_switches *on);

/* Replaces the addresses that are taken only if the rules list them. */
void tpot_ruleset_internal(struct tpot_batch *batch,
			   const struct tpot_spans spans[TPOT_FAMILY_COUNT]);

/*
 * Replaces the routing rules to heed; tpot_ruleset_fill() leaves none. With
 * @has_ipsec it heeds IPsec too, and a kernel without that says -EOPNOTSUPP.
 */
void tpot_ruleset_policy(struct tpot_batch *batch,
			 const struct tpot_policy policy[TPOT_FAMILY_COUNT],
			 bool has_ipsec);

#endif /* TPOT_LIB_RULESET_H */
