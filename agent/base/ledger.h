/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Bytes of bodies that were served and fetched, by account. A request's account
 * is its site's, or else its profile's, or else LEDGER_OTHER.
 *
 * What is saved is the difference. So no way of sparing a link has to count
 * itself, and bytes that were fetched in vain count against the rest.
 */
#ifndef TPOT_BASE_LEDGER_H
#define TPOT_BASE_LEDGER_H

#include <stdatomic.h>

#include "base/util.h"

#define LEDGER_PROFILES_MAX 32
#define LEDGER_SITES_MAX 8192

enum {
	LEDGER_NONE, /* in no figure: for bodies that are only looked at */
	LEDGER_OTHER,
	LEDGER_PROFILES, /* the first of them, in the order of profile_next() */
	LEDGER_SITES = LEDGER_PROFILES + LEDGER_PROFILES_MAX,
	LEDGER_ACCOUNTS = LEDGER_SITES + LEDGER_SITES_MAX,
};

struct ledger_row {
	_Atomic uint64_t served;
	_Atomic uint64_t fetched;
};

struct balance {
	uint64_t served;
	uint64_t fetched;
	uint64_t saved; /* the most that @served has been seen ahead: a counter */
};

/* Each thread counts by itself. It gets its rows when it first does. */
extern __thread struct ledger_row *ledger_rows;
struct ledger_row *ledger_thread_start(void);

static inline struct ledger_row *ledger_row(unsigned int account)
{
	return &(ledger_rows ?: ledger_thread_start())[account];
}

static inline void ledger_add(_Atomic uint64_t *count, uint64_t n)
{
	n += atomic_load_explicit(count, memory_order_relaxed);
	atomic_store_explicit(count, n, memory_order_release);
}

static inline void ledger_add_served(unsigned int account, uint64_t bytes)
{
	ledger_add(&ledger_row(account)->served, bytes);
}

static inline void ledger_add_fetched(unsigned int account, uint64_t bytes)
{
	ledger_add(&ledger_row(account)->fetched, bytes);
}

/* A name keeps its account across reloads. LEDGER_OTHER if there is no room. */
unsigned int ledger_open_site(const char *name);

/* The sum of the accounts from @first, and before @end. On any thread. */
struct balance ledger_sum(unsigned int first, unsigned int end);

static inline struct balance ledger_total(void)
{
	return ledger_sum(LEDGER_OTHER, LEDGER_ACCOUNTS);
}

#endif
