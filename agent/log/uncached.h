/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Counts what the cache had no part in: by reason, and for the largest hosts. */
#ifndef TPOT_LOG_UNCACHED_H
#define TPOT_LOG_UNCACHED_H

#include "log/top.h" /* export */
#include "request/uncached.h" /* export */

/* One tunnel or response, which is counted as it goes. */
struct passage;

struct uncached_total {
	uint64_t count;
	uint64_t bytes;
};

/* On a worker. End it with free(). */
struct passage *passage_begin(enum uncached reason, struct str host);
void passage_add(const struct passage *passage, uint64_t bytes);

struct uncached_total uncached_total(enum uncached reason);

/* Splits an entry of TOP_UNCACHED. */
enum uncached uncached_reason_of(const struct top_entry *entry);
struct str uncached_host_of(const struct top_entry *entry);

#endif
