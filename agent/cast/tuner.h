/* SPDX-License-Identifier: GPL-2.0 */
/* Listens to one sender on one group. It is one loop's. */
#ifndef TPOT_CAST_TUNER_H
#define TPOT_CAST_TUNER_H

#include "cast/decoder.h"
#include "io/addr.h"
#include "io/loop.h"

/* The user sets up @decoder, and sets @take. */
struct tuner {
	struct decoder decoder;
	/* Is given each transfer that is complete, to free. */
	void (*take)(struct tuner *tuner, struct transfer *transfer);
	ev_io readable;
	ev_timer sweeper;
};

/*
 * With no family in @source it hears any. With @interface 0 it listens on the one
 * that leads to the source. Returns 0 or a negative errno.
 */
int tuner_open(struct tuner *tuner, const union addr *group,
	       const union addr *source, unsigned int interface);
/* The rest are for the loop's thread. */
void tuner_start(struct tuner *tuner);
void tuner_close(struct tuner *tuner);
/* Takes in what has come. Returns false if there may be more. */
bool tuner_read(struct tuner *tuner);

#endif
