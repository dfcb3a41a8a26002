/* SPDX-License-Identifier: GPL-2.0 */
/* This member's socket, key and clock. Any thread may use them. */
#ifndef TPOT_PEERS_CLUSTER_ENDPOINT_H
#define TPOT_PEERS_CLUSTER_ENDPOINT_H

#include "io/udp.h"
#include "peers/cluster/message.h"

struct endpoint {
	union addr addr;
	struct udp udp;
	struct cluster_key key;
	uint64_t boot;
	atomic_bool is_serving;
};

extern struct endpoint endpoint;

/* Logs why it failed, if it did. */
bool endpoint_open(const struct config_cluster *config);
void endpoint_close(void);

/* Fills in what @datagram says of this member. */
void endpoint_send(const union addr *to, struct datagram datagram);
/* Is @echo a reading of our clock, of at most @ms ago? */
bool endpoint_is_recent(struct timestamp echo, unsigned int ms);

#endif
