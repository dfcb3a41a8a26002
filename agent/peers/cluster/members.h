/* SPDX-License-Identifier: GPL-2.0 */
/* The members, and which of them are up. The peers' thread pings them. */
#ifndef TPOT_PEERS_CLUSTER_MEMBERS_H
#define TPOT_PEERS_CLUSTER_MEMBERS_H

#include "peers/cluster/message.h"

struct member {
	union addr addr;
	uint32_t hash;
	unsigned int weight;
	bool is_self;
	bool is_heard; /* within the timeout */
	bool is_up; /* and it serves, and has missed no removal */
	bool is_suspect; /* a connection to it has failed since it was heard */
	struct timestamp timestamp; /* the last that it told us */
	union addr proxy;
};

struct member_list {
	size_t count;
	struct member members[CONFIG_MEMBERS_MAX];
};

/* For the peers' thread. */
void members_begin(void);
void members_end(void);
void members_set_serving(bool is_serving);

/* Any thread may call the rest. */
void members_copy(struct member_list *list);
/* Copies the @count members that are up and score highest. Returns how many. */
size_t members_rank(struct str key, struct member *best, size_t count);
/* Is there a member at that address, or with @any_port on that host? */
bool members_find(const union addr *addr, bool any_port, struct member *member);
/* It is not to be used until it is next heard from. */
void members_suspect(const union addr *addr);

/* It changes whenever second copies may have been lost, or belong elsewhere. */
uint32_t members_generation(void);

#endif
