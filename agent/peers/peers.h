/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The other places that a miss can come from: docs/reference/peers.md. */
#ifndef TPOT_PEERS_PEERS_H
#define TPOT_PEERS_PEERS_H

#include "config/config.h"

/* A gauge about one other cache, which is a @label such as "member". */
struct peer_gauge {
	const char *name;
	const char *help;
	const char *label;
	const char *whose;
	uint64_t value;
};

typedef void peer_gauge_fn(const struct peer_gauge *gauge, const void *arg);

/* Each hook but @start may be NULL. */
struct peer_kind {
	/* If it is not, no other hook is called. */
	bool (*is_on)(const struct config *config);
	/* Adds its hooks to the request path. Logs why it failed, if it did. */
	bool (*start)(void);
	/* These three are on the peers' thread, which hears their datagrams. */
	void (*begin)(void);
	void (*set_serving)(bool is_serving);
	void (*end)(void);
	/* Once every thread has stopped. */
	void (*stop)(void);
	void (*report)(peer_gauge_fn *tell, const void *arg);
};

extern const struct peer_kind cluster_kind, icp_kind, share_kind, mirrors_kind;
extern const struct peer_kind master_kind, receiver_kind;
/* For the listeners of those two. */
extern const struct service cluster_service, share_service;

/* Before the workers start. */
bool peers_start(void);
/* Starts to talk to them, before the workers have their listeners. */
void peers_begin(void);
/* Are the listeners open? Other members ask this one only while they are. */
void peers_set_serving(bool is_serving);
/* Falls silent, with no goodbye: a new process speaks for this agent. */
void peers_hand_over(void);
/* After every other thread that makes trips or removals has stopped. */
void peers_stop(void);

/* Any thread may call it. Gauges of one name come together. */
void peers_report(peer_gauge_fn *tell, const void *arg);

#endif
