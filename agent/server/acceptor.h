/* SPDX-License-Identifier: GPL-2.0-or-later */
/* One thread's socket for one listener. */
#ifndef TPOT_SERVER_ACCEPTOR_H
#define TPOT_SERVER_ACCEPTOR_H

#include <ev.h>

#include "request/settings.h"

struct acceptor {
	const struct listener *listener;
	int fd; /* -1 once it is closed */
	bool is_started;
	ev_io readable;
	ev_timer pause;
};

/* Starts it if its listener is open, and stops it if that has closed. */
void acceptor_review(struct acceptor *acceptor);

/* Takes the connections that are waiting, and closes the socket. */
void acceptor_stop(struct acceptor *acceptor);

#endif
