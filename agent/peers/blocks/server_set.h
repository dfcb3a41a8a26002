/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The servers of a swarm: it tries them, keeps them busy, and drops the bad ones. */
#ifndef TPOT_PEERS_BLOCKS_SERVER_SET_H
#define TPOT_PEERS_BLOCKS_SERVER_SET_H

#include "peers/blocks/plan.h"
#include "peers/blocks/swarm.h"
#include "store/blob.h"
#include "upstream/range_conn.h"

/* What a slot of the plan holds. */
struct block {
	struct blob *bytes;
	unsigned int server;
	bool is_doubted;
};

enum server_state {
	SERVER_IDLE,
	SERVER_SAMPLING,
	SERVER_SAMPLED, /* it has sent its sample */
	SERVER_AHEAD, /* it works, though the origin's sample is still to come */
	SERVER_WORKING,
	SERVER_GONE,
};

struct swarm_server {
	enum server_role role;
	enum server_state state;
	enum proof proof;
	struct range_conn *conn;
	struct buf sample;
	double rtt;
	struct blob *block; /* that it is in the middle of */
	unsigned int strikes; /* times outrun since it last finished a block */
};

/* Set the first three; the rest starts as zeroes. */
struct server_set {
	struct swarm_params params;
	struct task *task;
	struct request *request; /* that the bytes are fetched for */
	struct plan plan; /* its slots are NULL until it has begun */
	struct swarm_server servers[PLAN_SERVERS];
	unsigned int count;
	bool wants_reserve;
	bool is_origin_busy; /* with the upstream's own response */
};

struct server_counts {
	bool has_origin; /* and its sample */
	unsigned int working;
	unsigned int ahead;
	unsigned int mirrors; /* that could be fetching blocks */
	unsigned int sharers;
	unsigned int doubted; /* whose proof has not been given */
	unsigned int usable; /* whose blocks could be given out as they come */
};

/* False if there is no room for it. */
bool server_set_add(struct server_set *set, enum server_role role,
		    const struct destination *to, struct str request);
/* Does all that can be done. Returns whether a block has come. */
bool server_set_work(struct server_set *set);
void server_set_free(struct server_set *set);

struct server_counts server_set_count(const struct server_set *set);
/* Drops the servers whose proof was to come later, and their blocks. */
bool server_set_drop_doubted(struct server_set *set);

struct http_range server_set_range_of(const struct server_set *set,
				      struct run run);
/* NULL is allowed. The second counts its bytes as fetched in vain. */
void block_free(struct block *block);
void block_waste(struct block *block);

#endif
