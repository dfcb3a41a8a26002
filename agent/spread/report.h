/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A node's state, for people to read. Only for the node's own thread. */
#ifndef TPOT_SPREAD_REPORT_H
#define TPOT_SPREAD_REPORT_H

#include "spread/node.h"

struct node_report {
	uint64_t epoch;
	uint64_t seq;
	unsigned int hops; /* from the publisher */
	size_t objects;
	size_t subscriptions; /* of its own, to its parent */
	size_t bytes;
};

struct channel_report {
	void *conn; /* NULL once it is closed */
	bool is_child;
	const char *state;
	int64_t lease; /* how much is left */
	size_t subscriptions;
	size_t unacknowledged;
};

enum choice_reason {
	CHOSEN_FOR_COST,
	CHOSEN_FOR_WANT_OF_EVIDENCE,
	CHOSEN_BY_SETTING,
	CHOSEN_FOR_CHILDREN,
};

struct object_report {
	enum mechanism mechanism;
	enum choice_reason reason;
	bool is_confirmed;
	unsigned int children;
	uint64_t floor;
	double request_rate; /* per second */
	double update_period; /* in seconds */
	struct cost_model model;
};

struct node_report spread_report(const struct spread_node *node);
void spread_report_channels(const struct spread_node *node, int64_t now,
			    void (*visit)(const struct channel_report *report,
					  void *arg),
			    void *arg);
/* Returns false if the node knows nothing of @id. */
bool spread_report_object(struct spread_node *node, uint64_t id, int64_t now,
			  struct object_report *report);

#endif
