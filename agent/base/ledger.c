// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/ledger.h"

#include <pthread.h>
#include <search.h>
#include <string.h>

#include "base/alloc.h"

/* It outlasts its thread. The rows of unopened accounts are never touched. */
struct book {
	struct book *next;
	struct ledger_row rows[LEDGER_ACCOUNTS];
};

struct site_account {
	const char *name;
	unsigned int account;
	char text[];
};

__thread struct ledger_row *ledger_rows;

static struct book *_Atomic books;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* of the rest */
static void *sites; /* a tree, for tsearch() */
static unsigned int opened = LEDGER_SITES;
static uint64_t saved[LEDGER_ACCOUNTS];

struct ledger_row *ledger_thread_start(void)
{
	struct book *book = must_zalloc(sizeof(*book));

	book->next = books;
	while (!atomic_compare_exchange_weak(&books, &book->next, book))
		;
	ledger_rows = book->rows;
	return ledger_rows;
}

static int compare_names(const void *a, const void *b)
{
	const struct site_account *one = a, *other = b;

	return strcmp(one->name, other->name);
}

unsigned int ledger_open_site(const char *name)
{
	size_t size = strlen(name) + 1;
	struct site_account *site, **known;

	guard_mutex(&lock);
	known = tfind(&(struct site_account){ .name = name }, &sites,
		      compare_names);
	if (known)
		return (*known)->account;
	if (opened == LEDGER_ACCOUNTS)
		return LEDGER_OTHER;
	site = must_alloc(sizeof(*site) + size);
	site->name = memcpy(site->text, name, size);
	site->account = opened++;
	must_have(tsearch(site, &sites, compare_names));
	return site->account;
}

/* A byte is fetched before it is served, so this order never overstates. */
static void add_account(struct balance *sum, unsigned int account)
{
	uint64_t served = 0, fetched = 0;

	for (const struct book *book = books; book; book = book->next)
		served += book->rows[account].served;
	for (const struct book *book = books; book; book = book->next)
		fetched += book->rows[account].fetched;
	if (served > fetched + saved[account])
		saved[account] = served - fetched;
	sum->served += served;
	sum->fetched += fetched;
	sum->saved += saved[account];
}

struct balance ledger_sum(unsigned int first, unsigned int end)
{
	struct balance sum = {};

	guard_mutex(&lock);
	for (unsigned int account = first; account < MIN(end, opened);
	     account++)
		add_account(&sum, account);
	return sum;
}
