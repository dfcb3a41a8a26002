/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hooks on a bridge's ports, which bring its frames to the rules. */
#ifndef TPOT_LIB_BRIDGE_H
#define TPOT_LIB_BRIDGE_H

#include <net/ethernet.h>
#include <net/if.h>

#include "batch.h"

#define TPOT_BRIDGE_PORTS_MAX 64

struct tpot_bridge {
	uint32_t index; /* 0 if there is none */
	uint8_t address[ETH_ALEN];
	uint16_t port_count;
	struct tpot_port {
		uint32_t index;
		char name[IFNAMSIZ];
	} ports[TPOT_BRIDGE_PORTS_MAX];
};

/*
 * @route is a NETLINK_ROUTE socket. If @name is no bridge that can be used, this
 * fails and leaves @bridge empty. Equal bridges are equal in every byte.
 */
int tpot_bridge_read(struct tpot_nl *route, const char *name,
		     struct tpot_bridge *bridge);

/* Adds the netdev table, which is empty. */
void tpot_bridge_create(struct tpot_batch *batch);

/* Hooks each port, if it is not yet, and replaces its rules. */
void tpot_bridge_fill(struct tpot_batch *batch,
		      const struct tpot_bridge *bridge);

/* Unhooks the ports of @old that @new lacks, and takes them out of @old. */
void tpot_bridge_prune(struct tpot_nl *nft, struct tpot_bridge *old,
		       const struct tpot_bridge *new);

#endif /* TPOT_LIB_BRIDGE_H */
