/* SPDX-License-Identifier: GPL-2.0 */
/* The nftables table that takes plain clients. */
#ifndef TPOT_LIB_RULESET_H
#define TPOT_LIB_RULESET_H

#include "batch.h"

/* Adds the table with its chains and sets, all empty. */
void tpot_ruleset_create(struct tpot_batch *batch);

/*
 * Replaces the rules and lists. Connections may exist on any port in @held,
 * which includes those of @rules.
 */
void tpot_ruleset_fill(struct tpot_batch *batch,
		       const struct tpot_intercept_rules *rules,
		       const struct tpot_spans *held);

/* Says whether SYNs with the option are left to the module. */
void tpot_ruleset_module(struct tpot_batch *batch, bool active);

#endif /* TPOT_LIB_RULESET_H */
