/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the host's firewall does to this process's own connections. A trial is a
 * real connect(), whose SYN our rules note and drop just before it would leave.
 */
#ifndef TPOT_LIB_TRIAL_H
#define TPOT_LIB_TRIAL_H

#include "batch.h"
#include "routes.h"

#define TPOT_TRIAL_LINKS_MAX 16 /* of each family */
#define TPOT_TRIAL_PORTS_MAX 8 /* ranges */

/* Of one family. Equal results are equal in every byte. */
struct tpot_trials {
	struct tpot_sender sender;
	uint32_t barred_count;
	struct tpot_barred {
		uint32_t link; /* or 0 for all */
		uint8_t first_port[2]; /* big-endian */
		uint8_t last_port[2];
	} barred[TPOT_TRIAL_LINKS_MAX * TPOT_TRIAL_PORTS_MAX];
};

/* These add to what ruleset.h's functions of the same names have made. */
void tpot_trials_create(struct tpot_batch *batch);
void tpot_trials_fill(struct tpot_batch *batch);

/*
 * Replaces the rules that forward a SYN for which the trial failed. @bridge is the
 * index of the bridge whose frames are judged too, or 0.
 */
void tpot_trials_bar(struct tpot_batch *batch,
		     const struct tpot_trials trials[TPOT_FAMILY_COUNT],
		     uint32_t bridge);

/*
 * Tries each link with each range of @ports, from sockets that have @mark. The
 * rules must be installed.
 */
int tpot_trials_run(struct tpot_nl *nft, struct tpot_nl *route,
		    enum tpot_family_index family,
		    const struct tpot_spans *ports, uint32_t mark,
		    struct tpot_trials *trials);

/* A number that changes whenever any of the host's nftables rules does. */
uint32_t tpot_trials_generation(struct tpot_nl *nft);

#endif /* TPOT_LIB_TRIAL_H */
