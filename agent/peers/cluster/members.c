// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "base/log.h"
#include "base/recent.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/udp.h"
#include "peers/access.h"
#include "peers/cluster/cluster.h"
#include "removal/removals.h"
#include "request/settings.h"
#include "store/store.h"

#define PINGS_PER_TIMEOUT 8
#define EXCLUSIONS_MAX 4096
#define EXCLUDED_MS 10000

/* What only the peers' thread knows of a member. */
struct member_state {
	int64_t heard_at;
	bool is_serving;
	struct backlog_cursor cursor;
	enum sync_state told; /* what we last said of it */
	/* Copies from before this clock_now() may be ones that it removed. */
	int64_t unsure_before;
	int64_t current_at; /* when we last lacked none; 0 if never */
	bool says_behind;
};

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct member_list list;
static struct member_state states[CONFIG_MEMBERS_MAX];
static struct recent exclusions;
static atomic_uint generation;
static ev_timer ticker;
/* From a stop, or a stall that others may have seen. */
static int64_t returned_at;
static int64_t next_tick_by; /* a clock_now() */

static unsigned int timeout_ms(void)
{
	return proxy.config->cluster.timeout_ms;
}

/* Returns the count if there is none. */
static size_t index_of(const union addr *addr)
{
	size_t i = 0;

	while (i < list.count && !addr_equal(&list.members[i].addr, addr))
		i++;
	return i;
}

static struct member member_of(const struct config_neighbour *listed)
{
	struct member member = { .addr = listed->addr,
				 .weight = listed->weight };
	char name[ADDR_STRLEN];

	member.hash = rank_hash(str_from(addr_format(&member.addr, name)));
	member.is_self = addr_equal(&member.addr, &endpoint.addr);
	return member;
}

/* A file that has lost this member's address takes a restart, as it says. */
static void follow_config(void)
{
	const struct config_cluster *config = &proxy.live->cluster;
	struct member_state kept[CONFIG_MEMBERS_MAX];
	struct member_list next = { .count = config->members.count };
	bool differs = next.count != list.count;
	size_t unsure = 0;

	if (!addr_equal(&config->listen, &proxy.config->cluster.listen))
		return;
	pthread_rwlock_wrlock(&lock);
	for (size_t i = 0; i < list.count; i++)
		unsure += !!states[i].unsure_before;
	for (size_t i = 0; i < next.count; i++) {
		struct member *member = &next.members[i];
		size_t was;

		*member = member_of(&config->members.items[i]);
		was = index_of(&member->addr);
		kept[i] = (struct member_state){ .current_at =
							 removals_horizon() };
		if (!member->is_self)
			kept[i].cursor = backlog_cursor_of(member);
		if (was == list.count ||
		    list.members[was].weight != member->weight)
			differs = true;
		if (was == list.count)
			continue;
		*member = list.members[was];
		member->weight = config->members.items[i].weight;
		kept[i] = states[was];
		unsure -= !!kept[i].unsure_before;
	}
	list = next;
	memcpy(states, kept, next.count * sizeof(*kept));
	generation += differs;
	pthread_rwlock_unlock(&lock);
	/* One that has left the list will never say what we missed. */
	if (unsure)
		removals_note_unknown(NULL);
}

static bool is_heard(size_t i)
{
	return states[i].heard_at &&
	       clock_ticks() - states[i].heard_at < timeout_ms();
}

static void judge(size_t i)
{
	struct member *member = &list.members[i];
	bool is_up = is_heard(i) && states[i].is_serving &&
		     !states[i].cursor.is_late;
	bool was_up = member->is_up; /* only this thread sets it */
	char name[ADDR_STRLEN];

	pthread_rwlock_wrlock(&lock);
	member->is_up = is_up;
	member->is_heard = is_heard(i);
	pthread_rwlock_unlock(&lock);
	if (is_up == was_up)
		return;
	generation++;
	/* A process that drains after a restart hears nobody. */
	if (!member->is_self && (is_up || endpoint.is_serving))
		log_line("the member %s is %s",
			 addr_format(&member->addr, name),
			 is_up ? "up" : "down");
}

static enum sync_state sync_state_of(size_t i)
{
	if (states[i].cursor.is_late)
		return SYNC_BEHIND;
	return is_heard(i) ? SYNC_CURRENT : SYNC_UNKNOWN;
}

static void tell(size_t i, enum datagram_kind kind, struct timestamp echo)
{
	states[i].told = sync_state_of(i);
	endpoint_send(&list.members[i].addr,
		      (struct datagram){ kind, .sync = states[i].told,
					 .echo = echo,
					 .seq = backlog_age_ms() });
}

/*
 * Older copies are not used until each member has said that we lack none of its
 * removals. If one is silent for a timeout, they are validated instead.
 */
static void publish_lag(void)
{
	bool is_waiting = clock_ticks() - returned_at < timeout_ms();
	struct removals_lag lag = {};

	for (size_t i = 0; i < list.count; i++) {
		int64_t before = states[i].unsure_before;

		lag.perhaps = MAX(lag.perhaps, before);
		if (is_waiting || states[i].says_behind)
			lag.yes = MAX(lag.yes, before);
	}
	if (list.count > 1)
		lag.expiry = next_tick_by;
	removals_set_lag(&lag);
}

/* Of two members, each takes the other's silence for its death. */
static bool is_cut_off(void)
{
	for (size_t i = 0; i < list.count; i++)
		if (!list.members[i].is_self && is_heard(i))
			return false;
	return list.count > 2;
}

/* The others stop waiting for us once we have been silent for a timeout. */
static void notice_absence(void)
{
	int64_t now = clock_now();
	bool was_away = now > next_tick_by;
	bool is_alone = is_cut_off();

	for (size_t i = 0; i < list.count; i++)
		if (!list.members[i].is_self &&
		    (was_away || (is_alone && !states[i].unsure_before)))
			states[i].unsure_before = now;
	if (was_away)
		returned_at = clock_ticks();
	next_tick_by = now + timeout_ms() * NS_PER_MS / PINGS_PER_TIMEOUT *
				     (PINGS_PER_TIMEOUT - 1);
	publish_lag();
}

/* Has it lost its journal while we were away, and so can't say what we missed? */
static bool has_forgotten(const struct member_state *state,
			  const struct datagram *datagram)
{
	int64_t away_ms = (clock_now() - state->current_at) / NS_PER_MS;

	return state->unsure_before && state->current_at && datagram->seq &&
	       (int64_t)datagram->seq < away_ms;
}

static void take_sync_state(struct member_state *state,
			    const struct datagram *datagram)
{
	if (datagram->sync == SYNC_BEHIND) {
		state->unsure_before = clock_now();
		state->says_behind = true;
	} else if (datagram->sync == SYNC_CURRENT &&
		   (int64_t)datagram->echo.ticks >= returned_at) {
		if (has_forgotten(state, datagram))
			removals_note_unknown(NULL);
		state->current_at = clock_now();
		state->unsure_before = 0;
		state->says_behind = false;
	}
	publish_lag();
}

/* Sends each member the removals that it lacks, and forgets those that all have. */
static void review_backlog(UNUSED struct task *task)
{
	struct backlog_reader readers[CONFIG_MEMBERS_MAX];
	size_t count = 0;

	for (size_t i = 0; i < list.count; i++)
		if (!list.members[i].is_self)
			readers[count++] =
				(struct backlog_reader){ &list.members[i],
							 &states[i].cursor };
	backlog_review(readers, count);
	for (size_t i = 0; i < list.count; i++)
		if (states[i].cursor.is_late)
			judge(i);
}

static void take_datagram(size_t i, const struct datagram *datagram)
{
	struct member *member = &list.members[i];
	bool is_back = !member->is_heard ||
		       member->timestamp.boot != datagram->now.boot;

	pthread_rwlock_wrlock(&lock);
	if (member->timestamp.boot != datagram->now.boot ||
	    member->has_identity != datagram->has_identity)
		generation++;
	member->has_identity = datagram->has_identity;
	member->timestamp = datagram->now;
	member->proxy = datagram->proxy;
	member->is_suspect = false;
	pthread_rwlock_unlock(&lock);
	states[i].heard_at = clock_ticks();
	states[i].is_serving = datagram->is_serving;
	if (datagram->kind == DATAGRAM_ACK)
		backlog_acknowledge(&states[i].cursor, datagram->seq);
	take_sync_state(&states[i], datagram);
	judge(i);
	if (datagram->kind == DATAGRAM_ACK || is_back)
		review_backlog(NULL);
}

/* Whoever has the secret is answered and obeyed, so lists may differ. */
static void on_datagram(struct str bytes, const union addr *from)
{
	size_t i = index_of(from);
	struct datagram datagram;
	bool is_new;

	if (!datagram_parse(&datagram, bytes, from, &endpoint.key)) {
		stat_inc(STAT_cluster_bad_messages);
		return;
	}
	is_new = endpoint_is_recent(datagram.echo, timeout_ms());
	if (datagram.kind == DATAGRAM_REMOVALS && is_new)
		remover_post(&datagram, from);
	if (i == list.count) {
		/* We keep no removals for it, so it can lack none. */
		if (datagram.kind == DATAGRAM_PING)
			endpoint_send(from, (struct datagram){
						    DATAGRAM_PONG,
						    .sync = SYNC_CURRENT,
						    .echo = datagram.now });
		return;
	}
	if (is_new)
		take_datagram(i, &datagram);
	if (datagram.kind == DATAGRAM_PING)
		tell(i, DATAGRAM_PONG, datagram.now);
	/* One that has just come back need not wait for our next ping. */
	if (is_new ? states[i].told != sync_state_of(i) :
		     datagram.kind == DATAGRAM_PING)
		tell(i, DATAGRAM_PING, datagram.now);
}

/* Second copies that nobody asks for are evicted as the caches turn over. */
static void follow_turnover(void)
{
	static uint64_t last;
	uint64_t turns = 2 * stat_total(STAT_upstream_bytes) /
			 MAX(memory_limit(), store_disk_size());

	generation += turns != last;
	last = turns;
}

/* This member pings itself too, and so knows of itself what the others do. */
static void tick(void)
{
	follow_config();
	follow_turnover();
	notice_absence();
	for (size_t i = 0; i < list.count; i++) {
		judge(i);
		tell(i, DATAGRAM_PING, list.members[i].timestamp);
	}
	review_backlog(NULL);
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	tick();
}

void members_begin(void)
{
	recent_init(&exclusions, EXCLUSIONS_MAX, sizeof(struct recent_row));
	backlog_begin(review_backlog);
	follow_config();
	notice_absence();
	/* The listeners are open, and a restart must not look like a stop. */
	endpoint.is_serving = true;
	udp_listen(&endpoint.udp, on_datagram);
	timer_init(&ticker, on_tick);
	timer_start(&ticker, timeout_ms() / PINGS_PER_TIMEOUT);
}

void members_end(void)
{
	timer_stop(&ticker);
	udp_listen(&endpoint.udp, NULL);
	backlog_finish();
	recent_free(&exclusions);
}

void members_set_serving(bool is_serving)
{
	endpoint.is_serving = is_serving;
	tick();
}

void members_copy(struct member_list *copy)
{
	pthread_rwlock_rdlock(&lock);
	*copy = list;
	pthread_rwlock_unlock(&lock);
}

/* A member that restarts may have another identity. */
static uint64_t exclusion_key(const struct member *member, uint64_t audience)
{
	return member->timestamp.boot ^ audience;
}

static bool may_ask(const struct member *member, uint64_t audience)
{
	const struct recent_row *exclusion;

	if (!member->is_up || member->is_suspect)
		return false;
	if (!audience)
		return true;
	exclusion = recent_find(&exclusions, exclusion_key(member, audience));
	return member->has_identity &&
	       (!exclusion ||
		clock_ticks() - exclusion->used_at >= EXCLUDED_MS);
}

size_t members_rank(const struct request *request, struct member *best,
		    size_t count)
{
	double scores[CONFIG_MEMBERS_MAX] = {};
	uint64_t audience = audience_of(request);
	uint32_t hash = rank_hash(request->key);
	size_t found;

	if (!access_is_open(request))
		return 0;
	pthread_rwlock_rdlock(&lock);
	for (size_t i = 0; i < list.count; i++) {
		const struct member *member = &list.members[i];

		if (member->is_self || may_ask(member, audience))
			scores[i] =
				rank_score(hash, member->hash, member->weight);
	}
	for (found = 0; found < count; found++) {
		size_t top = 0;

		for (size_t i = 1; i < list.count; i++)
			top = scores[i] > scores[top] ? i : top;
		if (!(scores[top] > 0))
			break;
		scores[top] = 0;
		best[found] = list.members[top];
	}
	pthread_rwlock_unlock(&lock);
	return found;
}

bool members_find(const union addr *addr, bool any_port, struct member *member)
{
	bool is_found = false;

	pthread_rwlock_rdlock(&lock);
	for (size_t i = 0; i < list.count && !is_found; i++) {
		*member = list.members[i];
		is_found = any_port ? addr_same_host(&member->addr, addr) :
				      addr_equal(&member->addr, addr);
	}
	pthread_rwlock_unlock(&lock);
	return is_found;
}

void members_suspect(const union addr *addr)
{
	size_t i;

	pthread_rwlock_wrlock(&lock);
	i = index_of(addr);
	if (i < list.count)
		list.members[i].is_suspect = true;
	pthread_rwlock_unlock(&lock);
}

void members_exclude(const struct member *member, uint64_t audience)
{
	pthread_rwlock_wrlock(&lock);
	recent_use(&exclusions, exclusion_key(member, audience), clock_ticks());
	pthread_rwlock_unlock(&lock);
}

uint32_t members_generation(void)
{
	return atomic_load_explicit(&generation, memory_order_relaxed);
}
