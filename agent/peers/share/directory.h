/* SPDX-License-Identifier: GPL-2.0 */
/* What this agent knows of other sharing agents: what they have, and how near. */
#ifndef TPOT_PEERS_SHARE_DIRECTORY_H
#define TPOT_PEERS_SHARE_DIRECTORY_H

#include "http/head.h"
#include "io/addr.h"

void directory_start(const union addr *self);
void directory_stop(void);

/* Takes in the popular list in @agent's response. */
void directory_read_popular(const struct http_head *head,
			    const union addr *agent);
/* Takes in a publisher's hints, and probes the agents that are new. */
void directory_read_hints(const struct http_head *head);
/* @rtt is in seconds, and negative if it has failed or lied. */
void directory_observe(const union addr *agent, double rtt);

/*
 * Adds those known to have @id to the @count at @agents, which has room for
 * LISTING_AGENTS more. Leaves the best LISTING_AGENTS, and returns how many.
 */
size_t directory_choose(uint64_t id, union addr *agents, size_t count);

#endif
