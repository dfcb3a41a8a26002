// SPDX-License-Identifier: GPL-2.0
#include "peers/cluster/members.h"

#include "io/clock.h"
#include "io/log.h"
#include "peers/cluster/backlog.h"
#include "peers/cluster/line.h"
#include "peers/cluster/rank.h"
#include "peers/cluster/remover.h"

#define PINGS_PER_TIMEOUT 8

/* What only the peers' thread knows of a member. */
struct contact {
	int64_t heard_at;
	bool is_serving;
	struct backlog_place place;
};

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
static struct member_list roster;
static struct contact contacts[CONFIG_MEMBERS_MAX];
static atomic_uint generation;
static ev_timer ticker;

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

	if (!config_sockaddr_equal(&config->listen,
				   &proxy.config->cluster.listen))
		return;
	pthread_rwlock_wrlock(&lock);
	for (size_t i = 0; i < next.count; i++) {
		struct member *member = &next.members[i];
		size_t was;

		*member = member_of(&config->members.items[i]);
		was = index_of(&member->addr);
		kept[i] = (struct contact){ .place = backlog_end() };
		if (was == roster.count ||
		    roster.members[was].weight != member->weight)
			differs = true;
		if (was == roster.count)
			continue;
		*member = roster.members[was];
		member->weight = config->members.items[i].weight;
		kept[i] = contacts[was];
	}
	roster = next;
	memcpy(contacts, kept, next.count * sizeof(*kept));
	generation += differs;
	pthread_rwlock_unlock(&lock);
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

static void ping(size_t i)
{
	line_send(&roster.members[i].addr,
		  (struct note){ NOTE_PING, .echo = roster.members[i].moment });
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
	judge(i);
	if (note->kind == NOTE_ACK)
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
	if (note.kind == NOTE_PING)
		line_send(from, (struct note){ NOTE_PONG, .echo = note.now });
	if (note.kind == NOTE_REMOVALS && is_new)
		remover_post(&note, from);
	if (i == roster.count)
		return;
	if (is_new)
		hear_member(i, &note);
	/* It has just started, and need not wait for our next ping. */
	else if (note.kind == NOTE_PING &&
		 note.now.boot != roster.members[i].moment.boot)
		line_send(from, (struct note){ NOTE_PING, .echo = note.now });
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
