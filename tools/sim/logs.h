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
	uint64_t blank; /* or a comment */
	uint64_t malformed;
	uint64_t ignored; /* sound, but neither a request to replay nor an update */
	uint64_t without_query; /* of those */
	double bytes; /* that all lines were sent */
	double replayed_bytes;
	/* Of the requests: */
	uint64_t unjudged; /* the log does not say whether a cache kept it */
	uint64_t uncacheable;
	uint64_t partial; /* taken for cut or compressed */
	uint64_t unplaced_ranges;
	bool has_several_clients;
};

/* Reports what goes wrong, and the first malformed line. */
bool logs_read(struct load *load, struct log_tally *tally,
	       const struct options *options);

#endif
