/* SPDX-License-Identifier: GPL-2.0 */
/* This member's socket, key and clock. Any thread may use them. */
#ifndef TPOT_PEERS_CLUSTER_LINE_H
#define TPOT_PEERS_CLUSTER_LINE_H

#include "io/udp.h"
#include "peers/cluster/note.h"

struct line {
	union addr addr;
	struct udp udp;
	struct cluster_key key;
	uint64_t boot;
	atomic_bool is_serving;
};

extern struct line line;

/* Logs why it failed, if it did. */
bool line_open(const struct config_cluster *config);
void line_close(void);

/* Fills in what @note says of this member. */
void line_send(const union addr *to, struct note note);
/* Is @echo a reading of our clock, of at most @ms ago? */
bool line_is_recent(struct moment echo, unsigned int ms);

#endif
