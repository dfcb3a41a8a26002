/* SPDX-License-Identifier: GPL-2.0 */
/* A listening socket whose callers each send one request and get one reply. */
#ifndef TPOT_CONTROL_DESK_H
#define TPOT_CONTROL_DESK_H

#include "base/buf.h"
#include "io/deadline.h"

/* One more displaces the oldest. */
#define DESK_CALLERS_MAX 64

struct caller {
	struct desk *desk;
	ev_io watcher;
	struct deadline deadline;
	struct buf in;
	struct buf out;
	uint32_t scanned; /* for the desk's user */
	/* If it is set, it is given the socket once the reply has gone. */
	void (*take_over)(int fd);
};

/* The user sets the first. */
struct desk {
	/* Called as input comes, until it calls caller_reply() or caller_park(). */
	void (*hear)(struct caller *caller, bool is_at_end);
	ev_io incoming;
	ev_timer pause;
	struct deadline_queue callers;
	unsigned int count;
};

/* Borrows @fd. */
void desk_open(struct desk *desk, int fd);
void desk_close(struct desk *desk);

/* Sends @caller->out, and hangs up. */
void caller_reply(struct caller *caller);

/* Until its reply, it has no deadline and is not the desk's to free. */
void caller_park(struct caller *caller);
void caller_free(struct caller *caller);

#endif
