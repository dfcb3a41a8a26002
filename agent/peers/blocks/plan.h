/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Which server is asked for which blocks of a body. Each gets its next run of
 * blocks as it nears the end of the last. No I/O: tpot-sim runs this too.
 * Times are in seconds, and rates in bytes a second.
 */
#ifndef TPOT_PEERS_BLOCKS_PLAN_H
#define TPOT_PEERS_BLOCKS_PLAN_H

#include "base/util.h"

#define PLAN_SERVERS 17
#define PLAN_DEPTH 4 /* requests that a server may have open */
#define PLAN_RUN_MAX (4 * MIB)

struct run {
	uint64_t first;
	uint64_t end;
};

/* The user sets the first three. */
struct plan_server {
	bool is_active;
	bool is_at_back; /* it works backward from the end, within the tail */
	double rtt;
	struct run queue[PLAN_DEPTH]; /* what it has yet to send, in order */
	unsigned int asks;
	size_t partial; /* bytes that it has sent of the first of them */
	uint64_t last_size; /* of a run */
	double bytes; /* these two fade, and their ratio is the rate */
	double seconds;
	double since;
};

struct plan_slot {
	uint32_t askers; /* a bit for each server */
	void *data; /* the user's; not NULL once the block has come */
};

/*
 * Blocks are wanted in order, from @head. There is room for a window of them
 * from there, and for all from @tail on. The user may set @spared.
 */
struct plan {
	size_t block_size;
	uint64_t count;
	uint64_t head;
	uint64_t window;
	uint64_t tail;
	uint64_t spared; /* so many from @head on are asked of no server */
	struct plan_slot *slots;
	struct plan_server servers[PLAN_SERVERS];
};

/* @window and @tail_size are counts of blocks. */
void plan_init(struct plan *plan, size_t block_size, uint64_t count,
	       uint64_t window, uint64_t tail_size);
void plan_free(struct plan *plan);

/* NULL if @block has been passed, or there is no room for it yet. */
struct plan_slot *plan_slot(const struct plan *plan, uint64_t block);
/* Passes the block at the head, and returns its data. */
void *plan_advance(struct plan *plan);

/* What to ask @server for now, if anything. Only plan_claim() commits to it. */
bool plan_choose(const struct plan *plan, unsigned int server, double now,
		 struct run *run);
void plan_claim(struct plan *plan, unsigned int server, struct run run,
		double now);

void plan_note_bytes(struct plan *plan, unsigned int server, size_t len,
		     double now);
/* The server has sent all of its first block. Returns which one that is. */
uint64_t plan_note_block(struct plan *plan, unsigned int server);
/* It will send none of what it was asked for. */
void plan_release(struct plan *plan, unsigned int server);

/* Has all that it is still to send come from others? */
bool plan_is_outrun(const struct plan *plan, unsigned int server);

#endif
