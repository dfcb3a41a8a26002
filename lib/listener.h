/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Asks the kernel's socket table whether a port is fit to take connections. */
#ifndef TPOT_LIB_LISTENER_H
#define TPOT_LIB_LISTENER_H

#include "netlink.h"

/* Of several listeners on one port, the one that is latest here counts. */
enum tpot_listener {
	TPOT_LISTENER_NONE,
	TPOT_LISTENER_ELSEWHERE, /* on neither loopback nor the wildcard */
	TPOT_LISTENER_OPAQUE, /* not transparent */
	TPOT_LISTENER_READY,
	TPOT_LISTENER_FULL,
};

struct tpot_listeners {
	uint16_t port;
	enum tpot_listener ipv4;
	enum tpot_listener ipv6;
};

/* Fills in @found for its port. @diag is a NETLINK_SOCK_DIAG socket. */
int tpot_listeners_find(struct tpot_nl *diag, struct tpot_listeners *found);

#endif /* TPOT_LIB_LISTENER_H */
