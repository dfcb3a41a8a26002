// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/object.h"
#include "channel/internal.h"
#include "io/mailbox.h"
#include "request/published.h"
#include "request/target.h"
#include "spread/node.h"
#include "store/store.h"

struct eviction {
	struct message message;
	size_t len;
	char key[];
};

/* Their own, since the disk evicts in bursts that would crowd out other mail. */
static struct mailbox mail = MAILBOX_INIT;
/* Until they are counted, which the disk's thread can't do. */
static _Atomic uint64_t dropped;

/* One record holds the copies of all scopes. */
static void forget_copies(struct str key)
{
	uint64_t id = subject_of(key_path(key), STR("")).id;
	struct published_site *published = NULL;

	while ((published = published_next(key_origin(key), published)))
		spread_evicted(published->node, id, clock_boot());
}

static void on_eviction(struct message *message)
{
	struct eviction *eviction =
		container_of(message, struct eviction, message);
	struct str key = str_make(eviction->key, eviction->len);

	stat_add(STAT_spread_overloads, atomic_exchange(&dropped, 0));
	if (!store_has(key))
		forget_copies(key);
	free(eviction);
}

/* Losing one costs only an entry that is kept until its node's sweep. */
static void report(struct str key)
{
	struct eviction *eviction;

	if (!key.len || is_slice_key(key) ||
	    !published_may_exist(key_origin(key)))
		return;
	if (mailbox_is_full(&mail)) {
		dropped++;
		return;
	}
	eviction = must_alloc(sizeof(*eviction) + key.len);
	eviction->len = key.len;
	memcpy(eviction->key, key.p, key.len);
	if (!mailbox_post(&mail, &eviction->message, on_eviction))
		free(eviction);
}

void evictions_start(void)
{
	mailbox_open(&mail);
	store_on_eviction(report);
}

void evictions_stop(void)
{
	mailbox_close(&mail);
}
