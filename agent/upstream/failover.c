// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/failover.h"

#include "base/clock.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/dns.h"
#include "io/loop.h"
#include "io/route.h"
#include "upstream/answered.h"
#include "upstream/ping.h"

#define DEAD_MS (5 * 60 * 1000)
#define PROBES_MAX 16 /* on one worker */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct dead {
	union addr addr;
	int64_t until; /* 0 if the slot is free */
} table[FAILOVER_ADDRESSES_MAX];
static bool has_news;
static struct task *on_news;
static __thread unsigned int probes;

/* In a full table, it takes the place of the oldest. */
static void add_dead(const union addr *addr)
{
	struct dead *slot = table;

	guard_mutex(&lock);
	for (struct dead *each = table; each < table + ARRAY_SIZE(table);
	     each++) {
		if (each->until && addr_same_host(&each->addr, addr))
			return;
		if (each->until < slot->until)
			slot = each;
	}
	*slot = (struct dead){ *addr, clock_ticks() + DEAD_MS };
	has_news = true;
	stat_inc(STAT_dead_addresses);
	if (on_news)
		task_post(on_news);
}

void failover_notify(struct task *task)
{
	guard_mutex(&lock);
	on_news = task;
}

bool failover_take_news(void)
{
	int64_t now = clock_ticks();
	bool had_news;

	guard_mutex(&lock);
	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		if (table[i].until && table[i].until <= now) {
			table[i].until = 0;
			has_news = true;
		}
	}
	had_news = has_news;
	has_news = false;
	return had_news;
}

size_t failover_list(struct tpot_prefix *list, size_t room)
{
	size_t count = 0;

	guard_mutex(&lock);
	for (size_t i = 0; i < ARRAY_SIZE(table) && count < room; i++) {
		struct str bytes = addr_bytes(&table[i].addr);

		if (!table[i].until)
			continue;
		list[count] = (struct tpot_prefix){
			.family = table[i].addr.sa.sa_family,
			.len = bytes.len * 8,
		};
		memcpy(list[count++].addr, bytes.p, bytes.len);
	}
	return count;
}

static void on_others_probed(const union addr *suspect, enum ping_end end,
			     UNUSED double seconds)
{
	probes--;
	if (end == PING_ANSWERED)
		add_dead(suspect);
}

/* Whoever runs the name's DNS must not learn what answers further inside. */
static void find_others(const struct request *request, struct addr_list *others)
{
	const union addr *dialled = &request->origin.addr;
	enum zone innermost = MAX(route_zone(dialled), ZONE_PRIVATE);
	struct addr_list all;
	union addr literal;

	others->count = 0;
	if (addr_parse(&literal, request->where.host) ||
	    dns_resolve(request_host(request), &all, NULL) != DNS_YES)
		return;
	for (unsigned int i = 0; i < all.count; i++) {
		addr_set_port(&all.items[i], request->origin.port);
		if (!addr_same_host(&all.items[i], dialled) &&
		    route_zone(&all.items[i]) >= innermost)
			others->items[others->count++] = all.items[i];
	}
}

void failover_note_answer(const struct request *request)
{
	if (request_is_intercepted(request))
		answered_add(&request->origin.addr);
}

void failover_note_failure(const struct request *request)
{
	const union addr *addr = &request->origin.addr;
	struct addr_list others;

	if (!request_is_intercepted(request))
		return;
	/* Left alone, its clients could not get the copies that are held. */
	if (!answered_has(addr) && !request_outlasts_outages(request)) {
		add_dead(addr);
		return;
	}
	/* The other addresses of a name that isn't this one's say nothing. */
	if (request->trust == TRUST_OWN || probes == PROBES_MAX)
		return;
	find_others(request, &others);
	if (!others.count)
		return;
	ping_start(&others, DIAL_PLAIN, proxy.live->agent.connect_timeout_ms,
		   addr, on_others_probed);
	probes++;
}

void failover_note_relay_failure(const union addr *addr)
{
	if (!answered_has(addr))
		add_dead(addr);
}
