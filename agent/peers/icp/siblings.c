// SPDX-License-Identifier: GPL-2.0-or-later

#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/udp.h"
#include "peers/icp/icp.h"
#include "peers/icp/verdict.h"
#include "peers/peers.h"
#include "request/settings.h"

/* With more open than this, a miss goes on without asking. */
#define QUERIES_MAX 16384
#define SWEEPS_PER_TIMEOUT 8

/* Siblings are bits, by their index in the config. */
struct query {
	uint32_t number; /* random, but for the slot */
	uint32_t asked; /* and yet to reply */
	uint32_t awaited;
	int outcome;
	uint64_t url; /* its hash */
	int64_t sent;
	struct task *task;
};

static struct udp udp;
static ev_timer sweeper;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct sibling_record records[CONFIG_SIBLINGS_MAX];
static double origin_distance;
/* A ring, in the order in which they were sent. */
static struct query *queries;
static uint32_t oldest, next;

static const struct config_icp *config(void)
{
	return &proxy.config->icp;
}

static const union addr *address_of(size_t sibling)
{
	return &config()->siblings.items[sibling].addr;
}

static struct query *find(uint32_t number)
{
	struct query *query = &queries[number % QUERIES_MAX];

	return number && query->number == number ? query : NULL;
}

static struct query open_query(struct str url, struct task *task)
{
	struct query query = { .outcome = SIBLING_PENDING,
			       .url = str_hash(url),
			       .sent = clock_boot() };

	for (size_t i = 0; i < config()->siblings.count; i++) {
		if (sibling_takes_query(&records[i]))
			query.asked |= BIT(i);
		if (sibling_state(&records[i]) == SIBLING_ASKED)
			query.awaited |= BIT(i);
	}
	if (!query.asked)
		return query;
	query.task = query.awaited ? task : NULL;
	query.number = (randombytes_random() | QUERIES_MAX) / QUERIES_MAX *
			       QUERIES_MAX +
		       next % QUERIES_MAX;
	queries[next++ % QUERIES_MAX] = query;
	return query;
}

uint32_t siblings_ask(struct str url, struct task *task)
{
	struct query query = {};
	DEFINE_BUF(out);

	pthread_mutex_lock(&lock);
	if (next - oldest < QUERIES_MAX)
		query = open_query(url, task);
	pthread_mutex_unlock(&lock);

	icp_put(&out, &(struct icp_message){ ICP_QUERY, query.number, url });
	for (uint32_t left = query.asked; left; left &= left - 1) {
		udp_send(&udp, address_of(__builtin_ctz(left)), buf_str(&out));
		stat_inc(STAT_icp_queries);
	}
	return query.awaited ? query.number : 0;
}

int siblings_outcome(uint32_t number)
{
	guard_mutex(&lock);
	return find(number) ? find(number)->outcome : SIBLING_NONE;
}

void siblings_forget(uint32_t number)
{
	guard_mutex(&lock);
	if (find(number))
		find(number)->task = NULL;
}

static void decide(struct query *query, int outcome)
{
	if (query->outcome != SIBLING_PENDING)
		return;
	query->outcome = outcome;
	if (query->task)
		task_post(query->task);
}

static void log_change(size_t sibling, enum sibling_state before)
{
	const struct sibling_record *record = &records[sibling];
	enum sibling_state state = sibling_state(record);
	char name[ADDR_STRLEN];

	if (state == before)
		return;
	addr_format(address_of(sibling), name);
	if (state == SIBLING_USELESS)
		log_line(
			"the sibling %s is no longer asked: %.1f%% of queries hit, and it takes %.1f%% to pay",
			name, 100 * record->hit_rate, 100 * record->break_even);
	else
		log_line("the sibling %s %s", name,
			 state == SIBLING_SILENT ? "does not answer" :
						   "is asked again");
}

static void take_reply(size_t sibling, const struct icp_message *reply)
{
	enum sibling_state before = sibling_state(&records[sibling]);
	struct query *query = find(reply->number);

	if (!query || !(query->asked & BIT(sibling)) ||
	    query->url != str_hash(reply->url))
		return;
	query->asked &= ~BIT(sibling);
	query->awaited &= ~BIT(sibling);
	sibling_note_reply(&records[sibling], reply->opcode == ICP_HIT,
			   (double)(clock_boot() - query->sent),
			   origin_distance, config()->window);
	log_change(sibling, before);
	if (reply->opcode == ICP_HIT)
		decide(query, (int)sibling);
	else if (!query->awaited)
		decide(query, SIBLING_NONE);
}

/* A query may come from any port of a sibling's host, as Squid's tools send it. */
static void on_datagram(struct str bytes, const union addr *from)
{
	size_t count = config()->siblings.count, sibling = count;
	struct icp_message message;
	bool is_known = false;

	for (size_t i = 0; i < count; i++) {
		is_known |= addr_same_host(address_of(i), from);
		sibling = addr_equal(address_of(i), from) ? i : sibling;
	}
	if (!is_known) {
		stat_inc(STAT_icp_strangers);
	} else if (!icp_parse(&message, bytes)) {
		stat_inc(STAT_icp_bad_messages);
	} else if (message.opcode == ICP_QUERY) {
		icp_answer(&udp, &message, from);
	} else if (sibling < count) {
		guard_mutex(&lock);
		take_reply(sibling, &message);
	}
}

static void expire(struct query *query)
{
	for (; query->asked; query->asked &= query->asked - 1) {
		size_t sibling = __builtin_ctz(query->asked);
		enum sibling_state before = sibling_state(&records[sibling]);

		sibling_note_silence(&records[sibling]);
		log_change(sibling, before);
	}
	if (query->awaited && query->outcome == SIBLING_PENDING)
		stat_inc(STAT_icp_timeouts);
	decide(query, SIBLING_NONE);
}

static void sweep(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		  UNUSED int events)
{
	int64_t limit = clock_boot() - config()->timeout_ms * NS_PER_MS;

	guard_mutex(&lock);
	for (; oldest != next; oldest++) {
		struct query *query = &queries[oldest % QUERIES_MAX];

		if (query->asked && query->sent > limit)
			break;
		expire(query);
	}
}

void siblings_note_false_hit(int sibling)
{
	stat_inc(STAT_icp_false_hits);
	guard_mutex(&lock);
	sibling_note_false_hit(&records[sibling]);
}

void siblings_note_origin(int64_t ns)
{
	guard_mutex(&lock);
	icp_average(&origin_distance, (double)ns);
}

void siblings_report(peer_gauge_fn *tell, const void *arg)
{
	static const char *const gauges[][2] = {
		{ "icp_sibling_asked", "1 if misses wait for its reply" },
		{ "icp_sibling_silent",
		  "1 if not, because it does not answer" },
		{ "icp_sibling_useless",
		  "1 if not, because its hits don't pay for the queries" },
		{ "icp_sibling_hits_ppm",
		  "Its hits in a million queries, when last judged" },
		{ "icp_sibling_break_even_ppm", "How many it takes to pay" },
	};
	struct sibling_record copies[CONFIG_SIBLINGS_MAX];
	char name[ADDR_STRLEN];

	pthread_mutex_lock(&lock);
	memcpy(copies, records, sizeof(copies));
	pthread_mutex_unlock(&lock);
	for (size_t gauge = 0; gauge < ARRAY_SIZE(gauges); gauge++) {
		for (size_t i = 0; i < config()->siblings.count; i++) {
			enum sibling_state state = sibling_state(&copies[i]);
			uint64_t values[] = {
				state == SIBLING_ASKED,
				state == SIBLING_SILENT,
				state == SIBLING_USELESS,
				(uint64_t)(1e6 * copies[i].hit_rate),
				(uint64_t)(1e6 * copies[i].break_even),
			};

			addr_format(address_of(i), name);
			tell(&(struct peer_gauge){ gauges[gauge][0],
						   gauges[gauge][1], "sibling",
						   name, values[gauge] },
			     arg);
		}
	}
}

bool siblings_start(void)
{
	if (!udp_open(&udp, &config()->listen, "icp"))
		return false;
	queries = must_zalloc(QUERIES_MAX * sizeof(*queries));
	return true;
}

void siblings_stop(void)
{
	close(udp.fd);
	free(queries);
}

void siblings_begin(void)
{
	udp_listen(&udp, on_datagram);
	timer_init(&sweeper, sweep);
	timer_start(&sweeper, config()->timeout_ms / SWEEPS_PER_TIMEOUT);
}

void siblings_end(void)
{
	timer_stop(&sweeper);
	udp_listen(&udp, NULL);
}
