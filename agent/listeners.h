/* SPDX-License-Identifier: GPL-2.0 */
/* Every address that the agent listens on, with a socket for each worker. */
#ifndef TPOT_LISTENERS_H
#define TPOT_LISTENERS_H

#include "proxy/acceptor.h"

/* The two transparent listeners; each has that port in both families. */
struct intercept_ports {
	uint16_t offered; /* where the module sends connections */
	uint16_t plain; /* where the nftables rules do; 0 without `clients` */
};

struct listeners {
	struct listener *items;
	size_t count;
	struct acceptor *acceptors; /* @count for each worker in turn */
	size_t room;
	unsigned int workers;
	struct intercept_ports ports;
};

/* Logs why it failed, if it did. Either way, free them afterwards. */
bool listeners_open(struct listeners *listeners, const struct config *config);
void listeners_free(struct listeners *listeners);

/* The worker's row, of @listeners->count acceptors. */
struct acceptor *listeners_of(const struct listeners *listeners,
			      unsigned int worker);

#endif
