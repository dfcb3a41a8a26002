/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Asks /etc/hosts and the DNS, through c-ares, on one thread's loop. Each family
 * has its own query, so that one that is slow or fails is told from the other.
 */
#ifndef TPOT_IO_RESOLVER_H
#define TPOT_IO_RESOLVER_H

#include "io/addr.h"

#define RESOLVER_MAX_ADDRS 32
/* One more than this fails the older half. */
#define RESOLVER_MAX_QUESTIONS 4096

struct resolver_answer {
	union addr addrs[RESOLVER_MAX_ADDRS]; /* the better family first */
	unsigned int count;
	unsigned int ttl; /* seconds */
	sa_family_t missing; /* the family that has given no answer, or 0 */
	bool is_enough; /* to connect with, in spite of that */
	bool is_early; /* another follows, when that family answers or fails */
	bool is_unknown; /* it has no address, and not because of a fault */
};

typedef void resolver_fn(void *arg, const struct resolver_answer *answer);

/*
 * Calls @done once, perhaps at once, and perhaps before that with an early
 * answer. A failure has no addresses. @name must last until the end.
 */
void resolver_ask(const char *name, resolver_fn *done, void *arg);

/* Fails the questions that are still open. */
void resolver_stop(void);

#endif
