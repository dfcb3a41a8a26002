/* SPDX-License-Identifier: GPL-2.0 */
/* Asks /etc/hosts and the DNS, through c-ares, on one thread's loop. */
#ifndef TPOT_IO_RESOLVER_H
#define TPOT_IO_RESOLVER_H

#include "io/addr.h"

#define RESOLVER_MAX_ADDRS 32

struct resolver_answer {
	union addr addrs[RESOLVER_MAX_ADDRS];
	unsigned int count;
	unsigned int ttl; /* seconds */
	bool is_unknown; /* it has no address, and not because of a fault */
};

typedef void resolver_fn(void *arg, const struct resolver_answer *answer);

/* Calls @done exactly once, perhaps at once. A failure has no addresses. */
void resolver_ask(const char *name, resolver_fn *done, void *arg);

/* Fails the questions that are still open. */
void resolver_stop(void);

#endif
