/* SPDX-License-Identifier: GPL-2.0 */
/* The servers of a swarm: it tries them, keeps them busy, and drops the bad ones. */
#ifndef TPOT_PEERS_BLOCKS_CREW_H
#define TPOT_PEERS_BLOCKS_CREW_H

#include "peers/blocks/lane.h"
#include "peers/blocks/swarm.h"
#include "store/blob.h"

/* What a slot of the plan holds. */
struct block {
	struct blob *bytes;
	unsigned int server;
	bool is_doubted;
};

enum server_state {
	SERVER_IDLE,
	SERVER_ON_TRIAL,
	SERVER_TRIED, /* it has sent its sample */
	SERVER_AHEAD, /* it works, though the origin's sample is still to come */
	SERVER_WORKING,
	SERVER_GONE,
};

struct server {
	enum role role;
	enum server_state state;
	enum proof proof;
	struct lane *lane;
	struct buf sample;
	double rtt;
	struct blob *block; /* that it is in the middle of */
	unsigned int strikes; /* times outrun since it last finished a block */
};

/* Set the first two; the rest starts as zeroes. */
struct crew {
	struct swarm_terms terms;
	struct task *task;
	struct plan plan; /* its slots are NULL until it has begun */
	struct server servers[PLAN_LANES];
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
bool crew_add(struct crew *crew, enum role role, const struct destination *to,
	      struct str request);
/* Does all that can be done. Returns whether a block has come. */
bool crew_work(struct crew *crew);
void crew_free(struct crew *crew);

struct server_counts crew_count(const struct crew *crew);
/* Drops the servers whose proof was to come later, and their blocks. */
bool crew_drop_doubted(struct crew *crew);

struct http_range crew_range_of(const struct crew *crew, struct run run);
/* NULL is allowed. */
void block_free(struct block *block);

#endif
