/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A datagram socket that one loop reads, and that any thread may send on. */
#ifndef TPOT_IO_UDP_H
#define TPOT_IO_UDP_H

#include <ev.h>

#include "io/addr.h"

struct udp {
	int fd;
	ev_io readable;
	struct udp *next;
	/* @bytes last until it returns. */
	void (*hear)(struct str bytes, const union addr *from);
};

/* Logs why it failed, if it did, after the name of the config's @section. */
bool udp_open(struct udp *udp, const union addr *addr, const char *section);
/* Starts or, with @hear NULL, stops reading on this thread. */
void udp_listen(struct udp *udp,
		void (*hear)(struct str bytes, const union addr *from));
/* Leaves all that this thread reads to another process. Nothing more is sent. */
void udp_hand_over(void);
/* What the socket has no room for is lost, as it may be on the way. */
void udp_send(const struct udp *udp, const union addr *to, struct str bytes);

#endif
