// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/dns.h"
#include "io/resolver.h"

#define MAX_NAMES 8192
/* The resolver makes room, so only a stalled main thread lets it come to this. */
#define MAX_QUERIES (MAX_NAMES - 1)
#define BUCKETS 4096
#define MIN_TTL_S 5U
#define MAX_TTL_S 3600U
#define FAILURE_TTL_S 2U
/* Clients keep using an address for a while after its TTL. */
#define LATELY_MS (10 * 60 * 1000LL)

struct sighting {
	union addr addr;
	int64_t until;
};

struct name {
	struct name *next; /* in its bucket */
	struct list node; /* in @settled or @to_ask; in neither while asked */
	struct list waiters;
	int64_t expires;
	int64_t next_query; /* sooner than that, if a family is missing */
	int64_t asked;
	sa_family_t missing; /* from the last answer, for want of a reply */
	bool is_early; /* that answer is part of the pending one */
	bool is_pending;
	bool has_failed;
	bool is_unknown; /* the DNS has said that it has no address */
	bool was_unknown; /* it has, since it last gave an address */
	unsigned int current; /* the first so many are the last answer */
	unsigned int count;
	struct sighting seen[RESOLVER_MAX_ADDRS];
	char text[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct name *buckets[BUCKETS];
static struct list settled = { &settled, &settled }; /* least recent first */
static struct list to_ask = { &to_ask, &to_ask };
static unsigned int name_count;
static unsigned int query_count;
static struct task asker;

static struct name **slot_of(struct str text)
{
	struct name **slot = &buckets[str_hash(text) % BUCKETS];

	while (*slot && !str_equal(str_from((*slot)->text), text))
		slot = &(*slot)->next;
	return slot;
}

static void forget_first(struct list *list)
{
	struct name *name = container_of(list->next, struct name, node);

	*slot_of(str_from(name->text)) = name->next;
	list_del(&name->node);
	name_count--;
	free(name);
}

static struct name *get_name(struct str text)
{
	struct name *name = *slot_of(text);

	if (!name) {
		if (name_count == MAX_NAMES)
			forget_first(&settled);
		name = must_zalloc(sizeof(*name) + text.len + 1);
		memcpy(name->text, text.p, text.len);
		list_init(&name->node);
		list_init(&name->waiters);
		*slot_of(text) = name;
		name_count++;
	}
	if (!name->is_pending)
		list_move_tail(&name->node, &settled);
	return name;
}

static const struct sighting *find_sighting(const struct sighting *seen,
					    unsigned int count,
					    const union addr *addr)
{
	for (unsigned int i = 0; i < count; i++)
		if (addr_same_host(&seen[i].addr, addr))
			return &seen[i];
	return NULL;
}

/* Puts the answer first, and as many earlier addresses as fit behind it. */
static void record(struct name *name, const struct resolver_answer *answer)
{
	unsigned int ttl = MIN(MAX(answer->ttl, MIN_TTL_S), MAX_TTL_S);
	struct sighting seen[RESOLVER_MAX_ADDRS];
	unsigned int count;

	name->has_failed = !answer->count;
	name->is_unknown = answer->is_unknown;
	name->was_unknown = answer->is_unknown ||
			    (name->was_unknown && name->has_failed);
	name->missing = answer->missing;
	if (name->has_failed || !answer->is_enough)
		ttl = FAILURE_TTL_S;
	name->expires = clock_ticks() + 1000LL * ttl;
	for (count = 0; count < answer->count; count++) {
		seen[count].addr = answer->addrs[count];
		seen[count].until = name->expires + LATELY_MS;
	}
	for (unsigned int i = 0; i < name->count; i++)
		if (count < RESOLVER_MAX_ADDRS &&
		    !find_sighting(seen, count, &name->seen[i].addr))
			seen[count++] = name->seen[i];
	memcpy(name->seen, seen, count * sizeof(seen[0]));
	name->count = count;
	name->current = answer->count;
}

static void on_answer(void *arg, const struct resolver_answer *answer)
{
	int64_t now = clock_ticks();
	struct name *name = arg;
	struct dns_wait *wait, *next;
	bool is_worse;

	if (!answer->count)
		stat_inc(STAT_dns_failures);

	guard_mutex(&lock);
	/* A retry for one family may fail for the other. */
	is_worse = name->current && now < name->expires &&
		   !answer->is_unknown && !answer->is_enough;
	if (!is_worse)
		record(name, answer);
	name->next_query = name->missing ? now + 1000LL * FAILURE_TTL_S :
					   name->expires;
	name->next_query = MIN(name->next_query, name->expires);
	name->is_early = answer->is_early;
	if (!answer->is_early) {
		name->is_pending = false;
		query_count--;
		list_add_tail(&name->node, &settled);
	}
	list_for_each_entry_safe(wait, next, &name->waiters, node) {
		list_del(&wait->node);
		task_post(wait->task);
	}
}

static void ask_all(UNUSED struct task *task)
{
	pthread_mutex_lock(&lock);
	while (!list_empty(&to_ask)) {
		struct name *name =
			container_of(to_ask.next, struct name, node);

		list_del(&name->node);
		pthread_mutex_unlock(&lock);
		stat_inc(STAT_dns_queries);
		resolver_ask(name->text, on_answer, name);
		pthread_mutex_lock(&lock);
	}
	pthread_mutex_unlock(&lock);
}

/* It is asked for again if its answer has run out, or lacks a family. */
static struct name *look_up(struct str text, int64_t now)
{
	struct name *name = get_name(text);

	if (name->is_pending || now < name->next_query ||
	    query_count == MAX_QUERIES)
		return name;
	name->is_pending = true;
	name->asked = now;
	query_count++;
	list_move_tail(&name->node, &to_ask);
	task_post(&asker);
	return name;
}

static enum dns_result wait_for(struct name *name, struct dns_wait *wait)
{
	if (!wait->is_queued)
		list_init(&wait->node);
	wait->is_queued = true;
	list_move_tail(&wait->node, &name->waiters);
	return DNS_WAIT;
}

static bool has_addresses(const struct name *name, int64_t now)
{
	return name->current && (now < name->expires || name->is_early);
}

/* Takes the two families in turn, each in the resolver's order. */
static void interleave(const struct name *name, struct addr_list *addrs)
{
	sa_family_t best = name->seen[0].addr.sa.sa_family;
	unsigned int next[2] = { 0, 0 };

	addrs->count = 0;
	for (int other = 0; addrs->count < MIN(name->current, ADDR_LIST_MAX);
	     other = !other) {
		while (next[other] < name->current) {
			const union addr *addr =
				&name->seen[next[other]++].addr;

			if ((addr->sa.sa_family != best) == other) {
				addrs->items[addrs->count++] = *addr;
				break;
			}
		}
	}
}

enum dns_result dns_resolve(struct str text, struct addr_list *addrs,
			    struct dns_wait *wait)
{
	int64_t now = clock_ticks();
	struct name *name;

	guard_mutex(&lock);
	name = look_up(text, now);
	if (!has_addresses(name, now))
		return name->is_pending && wait ? wait_for(name, wait) : DNS_NO;
	interleave(name, addrs);
	return DNS_YES;
}

enum dns_result dns_resolve_endpoint(struct str host, uint16_t port,
				     struct addr_list *addrs,
				     struct dns_wait *wait)
{
	enum dns_result result = DNS_YES;

	addrs->count = 1;
	if (!addr_parse(&addrs->items[0], host))
		result = dns_resolve(host, addrs, wait);
	for (unsigned int i = 0; result == DNS_YES && i < addrs->count; i++)
		addr_set_port(&addrs->items[i], port);
	return result;
}

static bool is_worth_waiting(const struct name *name, int64_t now)
{
	return name->is_pending && !name->has_failed &&
	       now - name->asked < DNS_TIMEOUT_MS;
}

enum dns_result dns_glance(struct str text, struct addr_list *addrs,
			   struct dns_wait *wait)
{
	int64_t now = clock_ticks();
	struct name *name;

	guard_mutex(&lock);
	name = look_up(text, now);
	if (!has_addresses(name, now) && is_worth_waiting(name, now))
		return wait_for(name, wait);
	if (!name->current)
		return DNS_NO;
	interleave(name, addrs);
	return DNS_YES;
}

enum dns_result dns_confirm(struct str text, const union addr *addr,
			    struct dns_wait *wait)
{
	const struct sighting *sighting;
	int64_t now = clock_ticks();
	struct name *name;

	guard_mutex(&lock);
	name = look_up(text, now);
	sighting = find_sighting(name->seen, name->count, addr);
	if (sighting && now < sighting->until)
		return DNS_YES;
	if (wait && is_worth_waiting(name, now) &&
	    (!has_addresses(name, now) || name->missing == addr->sa.sa_family))
		return wait_for(name, wait);
	return DNS_NO;
}

bool dns_has_dropped(struct str text, const union addr *addr)
{
	struct name *name;

	guard_mutex(&lock);
	name = look_up(text, clock_ticks());
	if (!name->current)
		return name->is_unknown;
	return name->missing != addr->sa.sa_family &&
	       !find_sighting(name->seen, name->current, addr);
}

bool dns_last_gave(struct str text, const union addr *addr)
{
	const struct sighting *sighting;
	struct name *name;

	guard_mutex(&lock);
	name = *slot_of(text);
	if (!name || name->was_unknown || has_addresses(name, clock_ticks()))
		return false;
	sighting = find_sighting(name->seen, name->count, addr);
	return sighting && sighting->until == name->seen[0].until;
}

void dns_cancel(struct dns_wait *wait)
{
	if (!wait->is_queued)
		return;
	guard_mutex(&lock);
	list_del(&wait->node);
	wait->is_queued = false;
}

void dns_start(void)
{
	task_init(&asker, this_loop, ask_all);
}

void dns_stop(void)
{
	task_cancel(&asker);
	resolver_stop();
	while (!list_empty(&to_ask))
		forget_first(&to_ask);
	while (!list_empty(&settled))
		forget_first(&settled);
}
