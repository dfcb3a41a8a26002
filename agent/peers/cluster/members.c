// SPDX-License-Identifier: GPL-2.0
#include "peers/cluster/members.h"

#include "base/clock.h"
#include "base/log.h"
#include "peers/cluster/backlog.h"
#include "peers/cluster/line.h"
#include "peers/cluster/rank.h"
#include "peers/cluster/remover.h"
#include "store/memory.h"
#include "store/store.h"

#define PINGS_PER_TIMEOUT 8

/* What only the peers' thread knows of a member. */
struct contact {
	int64_t heard_at;
	bool is_serving;
	struct backlog_place place;
	enum standing told; /* what we last said of it */
	/* Copies from before this clock_now() may be ones that it removed. */
	int64_t unsure_before;
	int64_t current_at; /* when we last lacked none; 0 if never */
	bool says_behind;
};

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct member_list roster;
static struct contact contacts[CONFIG_MEMBERS_MAX];
static atomic_uint generation;
static ev_timer ticker;
static int64_t
	returned_at; /* from a stop, or a stall that others may have seen */
static int64_t next_tick_by; /* a clock_now() */

static unsigned int timeout_ms(void)
{
	return proxy.config->cluster.timeout_ms;
}

/* Returns the count if there is none. */
static size_t index_of(const union addr *addr)
{
	size_t i = 0;

	while (i < roster.count && !addr_equal(&roster.members[i].addr, addr))
		i++;
	return i;
}

static struct member member_of(const struct config_neighbour *listed)
{
	struct member member = { .weight = listed->weight };
	char name[ADDR_STRLEN];

	addr_set(&member.addr, &listed->addr.sa);
	member.hash = rank_hash(str_from(addr_format(&member.addr, name)));
	member.is_self = addr_equal(&member.addr, &line.addr);
	return member;
}

/* A file that has lost this member's address takes a restart, as it says. */
static void follow_config(void)
{
	const struct config_cluster *config = &proxy.live->cluster;
	struct contact kept[CONFIG_MEMBERS_MAX];
	struct member_list next = { .count = config->members.count };
	bool differs = next.count != roster.count;
	size_t unsure = 0;

	if (!addr_equal(&config->listen, &proxy.config->cluster.listen))
		return;
	pthread_rwlock_wrlock(&lock);
	for (size_t i = 0; i < roster.count; i++)
		unsure += !!contacts[i].unsure_before;
	for (size_t i = 0; i < next.count; i++) {
		struct member *member = &next.members[i];
		size_t was;

		*member = member_of(&config->members.items[i]);
		was = index_of(&member->addr);
		kept[i] = (struct contact){ .current_at = removals_horizon() };
		if (!member->is_self)
			kept[i].place = backlog_place_of(member);
		if (was == roster.count ||
		    roster.members[was].weight != member->weight)
			differs = true;
		if (was == roster.count)
			continue;
		*member = roster.members[was];
		member->weight = config->members.items[i].weight;
		kept[i] = contacts[was];
		unsure -= !!kept[i].unsure_before;
	}
	roster = next;
	memcpy(contacts, kept, next.count * sizeof(*kept));
	generation += differs;
	pthread_rwlock_unlock(&lock);
	/* One that has left the list will never say what we missed. */
	if (unsure)
		removals_note_unknown(NULL);
}

static bool is_heard(size_t i)
{
	return contacts[i].heard_at &&
	       clock_ticks() - contacts[i].heard_at < timeout_ms();
}

static void judge(size_t i)
{
	struct member *member = &roster.members[i];
	bool is_up = is_heard(i) && contacts[i].is_serving &&
		     !contacts[i].place.is_late;
	char name[ADDR_STRLEN];
	bool was_up;

	pthread_rwlock_wrlock(&lock);
	was_up = member->is_up;
	member->is_up = is_up;
	member->is_heard = is_heard(i);
	pthread_rwlock_unlock(&lock);
	if (is_up == was_up)
		return;
	generation++;
	if (!member->is_self)
		log_line("the member %s is %s",
			 addr_format(&member->addr, name),
			 is_up ? "up" : "down");
}

static enum standing standing_of(size_t i)
{
	if (contacts[i].place.is_late)
		return STANDING_BEHIND;
	return is_heard(i) ? STANDING_CURRENT : STANDING_UNKNOWN;
}

static void tell(size_t i, enum note_kind kind, struct moment echo)
{
	contacts[i].told = standing_of(i);
	line_send(&roster.members[i].addr,
		  (struct note){ kind, .standing = contacts[i].told,
				 .echo = echo, .seq = backlog_age_ms() });
}

static void ping(size_t i)
{
	tell(i, NOTE_PING, roster.members[i].moment);
}

/*
 * Older copies are not used until each member has said that we lack none of its
 * removals. If one is silent for a timeout, they are validated instead.
 */
static void publish_lag(void)
{
	bool is_waiting = clock_ticks() - returned_at < timeout_ms();
	struct removals_lag lag = {};

	for (size_t i = 0; i < roster.count; i++) {
		int64_t before = contacts[i].unsure_before;

		lag.perhaps = MAX(lag.perhaps, before);
		if (is_waiting || contacts[i].says_behind)
			lag.yes = MAX(lag.yes, before);
	}
	if (roster.count > 1)
		lag.expiry = next_tick_by;
	removals_set_lag(&lag);
}

/* Of two members, each takes the other's silence for its death. */
static bool is_cut_off(void)
{
	for (size_t i = 0; i < roster.count; i++)
		if (!roster.members[i].is_self && is_heard(i))
			return false;
	return roster.count > 2;
}

/* The others stop waiting for us once we have been silent for a timeout. */
static void notice_absence(void)
{
	int64_t now = clock_now();
	bool was_away = now > next_tick_by;
	bool is_alone = is_cut_off();

	for (size_t i = 0; i < roster.count; i++)
		if (!roster.members[i].is_self &&
		    (was_away || (is_alone && !contacts[i].unsure_before)))
			contacts[i].unsure_before = now;
	if (was_away)
		returned_at = clock_ticks();
	next_tick_by = now + timeout_ms() * NS_PER_MS / PINGS_PER_TIMEOUT *
				     (PINGS_PER_TIMEOUT - 1);
	publish_lag();
}

/* Has it lost its journal while we were away, and so can't say what we missed? */
static bool has_forgotten(const struct contact *contact,
			  const struct note *note)
{
	int64_t away_ms = (clock_now() - contact->current_at) / NS_PER_MS;

	return contact->unsure_before && contact->current_at && note->seq &&
	       (int64_t)note->seq < away_ms;
}

static void hear_standing(struct contact *contact, const struct note *note)
{
	if (note->standing == STANDING_BEHIND) {
		contact->unsure_before = clock_now();
		contact->says_behind = true;
	} else if (note->standing == STANDING_CURRENT &&
		   (int64_t)note->echo.ticks >= returned_at) {
		if (has_forgotten(contact, note))
			removals_note_unknown(NULL);
		contact->current_at = clock_now();
		contact->unsure_before = 0;
		contact->says_behind = false;
	}
	publish_lag();
}

/* Sends each member the removals that it lacks, and forgets those that all have. */
static void review_backlog(void)
{
	struct backlog_reader readers[CONFIG_MEMBERS_MAX];
	size_t count = 0;

	for (size_t i = 0; i < roster.count; i++)
		if (!roster.members[i].is_self)
			readers[count++] =
				(struct backlog_reader){ &roster.members[i],
							 &contacts[i].place };
	backlog_review(readers, count);
	for (size_t i = 0; i < roster.count; i++)
		if (contacts[i].place.is_late)
			judge(i);
}

static void hear_member(size_t i, const struct note *note)
{
	struct member *member = &roster.members[i];
	bool is_back = !member->is_heard ||
		       member->moment.boot != note->now.boot;

	pthread_rwlock_wrlock(&lock);
	if (member->moment.boot != note->now.boot)
		generation++;
	member->moment = note->now;
	member->proxy = note->proxy;
	member->is_suspect = false;
	pthread_rwlock_unlock(&lock);
	contacts[i].heard_at = clock_ticks();
	contacts[i].is_serving = note->is_serving;
	if (note->kind == NOTE_ACK)
		backlog_acknowledge(&contacts[i].place, note->seq);
	hear_standing(&contacts[i], note);
	judge(i);
	if (note->kind == NOTE_ACK || is_back)
		review_backlog();
}

/* Whoever has the secret is answered and obeyed, so lists may differ. */
static void hear(struct str bytes, const union addr *from)
{
	size_t i = index_of(from);
	struct note note;
	bool is_new;

	if (!note_parse(&note, bytes, from, &line.key)) {
		stat_inc(STAT_cluster_bad_messages);
		return;
	}
	is_new = line_is_recent(note.echo, timeout_ms());
	if (note.kind == NOTE_REMOVALS && is_new)
		remover_post(&note, from);
	if (i == roster.count) {
		/* We keep no removals for it, so it can lack none. */
		if (note.kind == NOTE_PING)
			line_send(from,
				  (struct note){ NOTE_PONG,
						 .standing = STANDING_CURRENT,
						 .echo = note.now });
		return;
	}
	if (is_new)
		hear_member(i, &note);
	if (note.kind == NOTE_PING)
		tell(i, NOTE_PONG, note.now);
	/* One that has just come back need not wait for our next ping. */
	if (is_new ? contacts[i].told != standing_of(i) :
		     note.kind == NOTE_PING)
		tell(i, NOTE_PING, note.now);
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
	for (size_t i = 0; i < roster.count; i++) {
		judge(i);
		ping(i);
	}
	review_backlog();
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	tick();
}

void members_begin(void)
{
	backlog_begin(review_backlog);
	follow_config();
	notice_absence();
	udp_listen(&line.udp, hear);
	timer_init(&ticker, on_tick);
	timer_start(&ticker, timeout_ms() / PINGS_PER_TIMEOUT);
}

void members_end(void)
{
	timer_stop(&ticker);
	udp_listen(&line.udp, NULL);
	backlog_finish();
}

void members_set_serving(bool is_serving)
{
	line.is_serving = is_serving;
	tick();
}

void members_copy(struct member_list *copy)
{
	pthread_rwlock_rdlock(&lock);
	*copy = roster;
	pthread_rwlock_unlock(&lock);
}

size_t members_rank(struct str key, struct member *best, size_t count)
{
	double scores[CONFIG_MEMBERS_MAX] = {};
	uint32_t hash = rank_hash(key);
	size_t found;

	pthread_rwlock_rdlock(&lock);
	for (size_t i = 0; i < roster.count; i++) {
		const struct member *member = &roster.members[i];

		if ((member->is_up && !member->is_suspect) || member->is_self)
			scores[i] =
				rank_score(hash, member->hash, member->weight);
	}
	for (found = 0; found < count; found++) {
		size_t top = 0;

		for (size_t i = 1; i < roster.count; i++)
			top = scores[i] > scores[top] ? i : top;
		if (!(scores[top] > 0))
			break;
		scores[top] = 0;
		best[found] = roster.members[top];
	}
	pthread_rwlock_unlock(&lock);
	return found;
}

bool members_find(const union addr *addr, bool any_port, struct member *member)
{
	bool is_found = false;

	pthread_rwlock_rdlock(&lock);
	for (size_t i = 0; i < roster.count && !is_found; i++) {
		*member = roster.members[i];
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
	if (i < roster.count)
		roster.members[i].is_suspect = true;
	pthread_rwlock_unlock(&lock);
}

uint32_t members_generation(void)
{
	return atomic_load_explicit(&generation, memory_order_relaxed);
}
