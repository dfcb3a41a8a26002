/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Makes a load of access logs. docs/guides/sim.md says what it takes them to
 * show.
 */
#ifndef TPOT_SIM_LOGS_H
#define TPOT_SIM_LOGS_H

#include "load.h"

struct log_tally {
	uint64_t lines;
	uint64_t blank;
	uint64_t malformed;
	uint64_t ignored; /* sound, but not about anything cacheable */
};

/* Reports what goes wrong, and the first malformed line. */
bool logs_read(struct load *load, struct log_tally *tally,
	       const struct options *options);

#endif
