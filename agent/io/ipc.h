/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Messages between processes, over a socket pair. Each may carry a descriptor. */
#ifndef TPOT_IO_IPC_H
#define TPOT_IO_IPC_H

#include "base/buf.h"
#include "io/loop.h" /* export */

#define IPC_DATA_MAX (128 * KIB)

struct ipc_message {
	uint32_t kind;
	uint32_t number;
	int fd; /* or -1. Sending copies it, and whoever receives it closes it. */
	struct str data;
};

struct ipc {
	int fd;
	struct list unsent;
	struct buf in;
	ev_io readable;
	ev_io writable;
};

/* Returns 0 or a negative errno. */
int ipc_pair(int fds[2]);

/* On a thread with a loop, which calls @on_input while @ipc->readable is set. */
void ipc_init(struct ipc *ipc, int fd,
	      void (*on_input)(struct ev_loop *, ev_io *, int));
void ipc_close(struct ipc *ipc);

/* What the socket has no room for goes later. If the peer has gone, it is lost. */
void ipc_send(struct ipc *ipc, struct ipc_message message);

static inline void ipc_say(struct ipc *ipc, uint32_t kind, uint32_t number)
{
	ipc_send(ipc, (struct ipc_message){ kind, number, -1, STR("") });
}

/*
 * Returns 0, -EAGAIN, or another negative errno once the peer has gone. The data
 * lasts until the next call.
 */
int ipc_receive(struct ipc *ipc, struct ipc_message *message);

/* The same, but it waits for a message. */
int ipc_await(struct ipc *ipc, struct ipc_message *message);

#endif
