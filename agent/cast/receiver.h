/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Receives one sender's transfers on one multicast group. For one thread. */
#ifndef TPOT_CAST_RECEIVER_H
#define TPOT_CAST_RECEIVER_H

#include <ev.h>

#include "cast/decoder.h"
#include "io/addr.h"

/* The user sets up @decoder, and sets @take. */
struct cast_receiver {
	struct decoder decoder;
	/* Is given each transfer that is complete, to free. */
	void (*take)(struct cast_receiver *receiver, struct transfer *transfer);
	ev_io readable;
	ev_timer sweeper;
};

/*
 * With no family in @source it hears any. With @interface 0 it listens on the one
 * that leads to the source. Returns 0 or a negative errno.
 */
int cast_receiver_open(struct cast_receiver *receiver, const union addr *group,
		       const union addr *source, unsigned int interface);
/* The rest are for the loop's thread. */
void cast_receiver_start(struct cast_receiver *receiver);
void cast_receiver_close(struct cast_receiver *receiver);
/* Takes in what has come. Returns false if there may be more. */
bool cast_receiver_read(struct cast_receiver *receiver);

#endif
