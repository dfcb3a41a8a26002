/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Steers connections to the agent and invites the next one: the module's
 * configuration, and the rules for plain clients. Both lapse by themselves
 * unless they are renewed, and vanish with the process.
 */
#ifndef TPOT_DATAPATH_H
#define TPOT_DATAPATH_H

#include "adopt.h"
#include "config/config.h"
#include "io/loop.h"

#define DATAPATH_BEAT_MS 400

/*
 * Steers as @config says, to listeners that are prepared. A missing module is no
 * failure. If it fails, nothing has changed, and @error says why.
 */
bool datapath_apply(const struct config *config, char error[CONFIG_ERROR_MAX]);

/*
 * Call it only while the agent can serve what it is sent. If it is saturated,
 * new connections go around it all the same.
 */
void datapath_beat(void);

/* Leaves alone the addresses that upstream/failover.h lists. Each beat does too. */
void datapath_follow_failover(struct task *task);

/* New connections go around from now on; those that were taken stay. */
void datapath_drain(void);
void datapath_stop(void);

/*
 * At a restart the sockets that own both pass to the new process, so neither
 * lapses. One process uses them at a time.
 */
struct datapath_loan {
	int module; /* each may be -1 */
	int tables_fd;
	bool uses_module;
	struct tpot_tables tables;
};

/* In the old process, which then takes them back or calls datapath_stop(). */
void datapath_lend(struct datapath_loan *loan);
void datapath_reclaim(void);

/* In the new one. Until it keeps them, datapath_stop() leaves the tables. */
bool datapath_borrow(const struct datapath_loan *loan,
		     char error[CONFIG_ERROR_MAX]);
void datapath_keep(void);

#endif
