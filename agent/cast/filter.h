/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A receiver's filter: it keeps objects from the hosts that its own clients
 * use. No I/O and no clock; times are in any one unit, and never negative.
 */
#ifndef TPOT_CAST_FILTER_H
#define TPOT_CAST_FILTER_H

#include "base/recent.h"

struct filter {
	struct recent hosts;
	unsigned int threshold;
	int64_t window;
	bool has_history;
};

/*
 * A host passes with @threshold requests in this @window and the last one. All
 * pass if @threshold is 0, and until the first request.
 */
void filter_init(struct filter *filter, size_t hosts, unsigned int threshold,
		 int64_t window);
void filter_free(struct filter *filter);
/* Counts a client's request, hit or miss. @host is a hash. */
void filter_note(struct filter *filter, uint64_t host, int64_t now);
bool filter_passes(const struct filter *filter, uint64_t host, int64_t now);

#endif
