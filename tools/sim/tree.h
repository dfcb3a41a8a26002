/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The simulated agents, and the channels between them, which have no delay. */
#ifndef TPOT_SIM_TREE_H
#define TPOT_SIM_TREE_H

#include "copy.h"
#include "replay.h"
#include "spread/node.h"

#define NS_PER_US 1000

struct agent {
	struct tree *tree;
	struct agent *parent; /* NULL at the publisher */
	struct spread_node *node; /* NULL in a plain cache */
	double rtt;
	unsigned int edges; /* at or below it */
	struct copy **copies;
	struct fifo fifo;
	size_t copy_count;
	double used;
};

/* One end of a channel. */
struct end {
	struct list link; /* in the tree's ends */
	struct list pending; /* while there is something to deliver */
	struct agent *agent;
	struct end *peer;
	struct spread_channel *channel;
	struct buf in;
	bool is_new;
};

struct tree {
	const struct load *load;
	const struct options *options;
	struct result result;
	int64_t now;
	struct spread_ops ops;
	struct spread_setup setup;
	struct agent *agents; /* the publisher first, and the edges last */
	unsigned int count;
	struct pool pool;
	struct list ends;
	struct list pending;
};

void tree_init(struct tree *tree, enum policy policy);
void tree_free(struct tree *tree);
/* Delivers frames until there are none. */
void tree_settle(struct tree *tree);
void tree_tick(struct tree *tree);
/* Counts bytes on the link above @agent. */
void tree_carry(struct agent *agent, double bytes);

#endif
