// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * An entry holds no copy, only the way to ask for one. At each turn it looks at
 * the rule and the copy afresh, and ends if either has gone.
 */
#include "cache/refresh.h"

#include <search.h>
#include <sodium.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/reuse.h"
#include "http/policy.h"
#include "http/vary.h"
#include "io/mailbox.h"
#include "request/route.h"
#include "store/store.h"

#define ENTRIES_MAX 10000
#define TEXT_MAX (2 * KIB)
#define RUNNING_MAX 16
#define HOST_RUNNING_MAX 4
/* An entry ends when its copy has not been used for so many periods. */
#define IDLE_PERIODS 24
/* Each failure doubles the pause, up to so many times. */
#define DOUBLINGS_MAX 3
/* After so many failures in a row, a host gets one request a period, or a minute. */
#define HOST_FAILURES_MAX 4
#define HOST_PAUSE_MS 60000
/* A worker tells of each body at most so often. */
#define TOLD_MS 1000
#define TOLD_SLOTS 256

/* A scheme and an authority. Hosts take turns, so a dead one holds up no other. */
struct host {
	uint64_t id;
	struct list link; /* in the ready ones, if an entry of its may start */
	struct list due;
	unsigned int entries;
	unsigned int running;
	unsigned int failures;
	ev_timer pause;
};

struct refresh {
	uint64_t id;
	struct message message; /* that brought it */
	struct list by_use;
	struct list link; /* in its host's, while it is due */
	struct host *host;
	ev_timer timer;
	struct origin_server server;
	unsigned int period_ms;
	unsigned int failures;
	int64_t used_at;
	int64_t asked_at;
	bool is_running;
	struct str url;
	struct str fields;
	char text[];
};

/* An entry's turn: a read from disk if need be, and then a fetch. */
struct turn {
	struct refresh *entry; /* NULL if it is free */
	struct request *request;
	struct task task;
	struct waiter load;
	struct fetch_report report;
	bool has_asked;
};

static struct mailbox mail = MAILBOX_INIT;
static void *entries, *hosts; /* trees */
static size_t entry_count;
static struct list by_use = { &by_use, &by_use }; /* the idlest first */
static struct list ready = { &ready, &ready };
static struct turn turns[RUNNING_MAX];
static struct task starter;
static atomic_bool has_left;

/* Entries and hosts both start with an id. */
static int compare(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

static void *find(void **tree, uint64_t id)
{
	void **found = tfind(&id, tree, compare);

	return found ? *found : NULL;
}

static void review_host(struct host *host)
{
	unsigned int limit =
		host->failures < HOST_FAILURES_MAX ? HOST_RUNNING_MAX : 1;

	if (list_empty(&host->due) || host->running >= limit ||
	    ev_is_active(&host->pause)) {
		list_del(&host->link);
	} else if (list_empty(&host->link)) {
		list_add_tail(&host->link, &ready);
		task_post(&starter);
	}
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	review_host(container_of(timer, struct host, pause));
}

static struct host *host_get(struct str origin)
{
	struct host *host = find(&hosts, str_hash(origin));

	if (!host) {
		host = must_zalloc(sizeof(*host));
		host->id = str_hash(origin);
		list_init(&host->link);
		list_init(&host->due);
		timer_init(&host->pause, on_pause_over);
		must_have(tsearch(host, &hosts, compare));
	}
	host->entries++;
	return host;
}

static void host_put(struct host *host)
{
	review_host(host);
	if (--host->entries)
		return;
	timer_stop(&host->pause);
	tdelete(host, &hosts, compare);
	free(host);
}

static void forget(struct refresh *entry)
{
	timer_stop(&entry->timer);
	list_del(&entry->link);
	list_del(&entry->by_use);
	host_put(entry->host);
	tdelete(entry, &entries, compare);
	entry_count--;
	free(entry);
}

/* A little early, by chance: copies that came together then drift apart. */
static void schedule(struct refresh *entry)
{
	int64_t pause = (int64_t)entry->period_ms << entry->failures;

	pause -= randombytes_uniform(entry->period_ms / 10);
	timer_start(&entry->timer, entry->asked_at + pause - clock_ticks());
}

static void on_due(UNUSED struct ev_loop *ev, ev_timer *timer,
		   UNUSED int events)
{
	struct refresh *entry = container_of(timer, struct refresh, timer);

	timer_stop(timer);
	list_add_tail(&entry->link, &entry->host->due);
	review_host(entry->host);
}

static bool is_refreshed(const struct request *request)
{
	const struct config_rule *rule = request->rule;

	return rule && rule->refresh_ms && !rule->immutable &&
	       !request_is_checked(request) && !request_is_signed(request);
}

static bool may_refresh(const struct request *request,
			const struct object *object)
{
	const struct object_facts *facts = &object->facts;

	return facts->status == 200 && !object_is(object, OBJECT_CHECKED) &&
	       (object_was_public(object) ||
		facts->fetcher != SENDER_PERSONAL) &&
	       (facts->length == LENGTH_UNKNOWN ||
		facts->length <= admit_whole_limit()) &&
	       str_equal(object_part(object, PART_SCOPE),
			 request_scope(request));
}

/* NULL if it is no longer to be refreshed. Otherwise updates its period. */
static struct request *request_for(struct refresh *entry)
{
	struct request *request;
	DEFINE_BUF(fields);

	buf_add(&fields, entry->fields);
	/* A cache on the way may answer, if it has asked lately itself. */
	buf_printf(&fields, "Cache-Control: max-age=%u\r\n",
		   MAX(entry->period_ms / 2000, 1));
	request = request_make(&entry->server, STR("GET"),
			       key_origin(entry->url), key_path(entry->url),
			       buf_str(&fields));
	if (!request || !is_refreshed(request)) {
		request_put(request);
		return NULL;
	}
	request_set_stranger(request);
	entry->period_ms = request->rule->refresh_ms;
	return request;
}

static void end_turn(struct turn *turn, bool goes_on)
{
	struct refresh *entry = turn->entry;

	request_put(turn->request);
	turn->entry = NULL;
	entry->is_running = false;
	entry->host->running--;
	review_host(entry->host);
	if (goes_on)
		schedule(entry);
	else
		forget(entry);
	task_post(&starter);
}

static void conclude(struct turn *turn)
{
	const struct fetch_report *report = &turn->report;
	struct refresh *entry = turn->entry;
	struct host *host = entry->host;

	if (report->is_stored || report->is_unchanged) {
		stat_add(STAT_refreshes_fetched, report->is_stored);
		entry->failures = 0;
	} else {
		stat_inc(STAT_refreshes_failed);
		entry->failures = MIN(entry->failures + 1, DOUBLINGS_MAX);
		entry->asked_at = clock_ticks();
	}
	if (report->status && report->status != 429 &&
	    !http_status_is_failure(report->status))
		host->failures = 0;
	else if (++host->failures >= HOST_FAILURES_MAX)
		timer_start(&host->pause, MIN(entry->period_ms, HOST_PAUSE_MS));
	end_turn(turn, true);
}

/* Would a 304 to our request say nothing of it? See http/reuse.h. */
static bool is_anothers_page(struct request *request,
			     const struct object *object)
{
	return admit_is_anothers(request, object) &&
	       !(object_is(object, OBJECT_STRONG_ETAG) &&
		 object->facts.length >= REUSE_DOWNLOAD_MIN);
}

/* Returns false if the entry is to end. */
static bool ask(struct turn *turn)
{
	struct request *request = turn->request;
	struct fetch_order order = {
		.request = request,
		.record = memory_find(request->key, request->hash),
		.report = &turn->report,
	};
	const struct object *object;
	enum reuse reuse;

	order.match = record_match(order.record, request);
	object = order.match.object;
	if (has_left || !object || !may_refresh(request, object))
		return false;
	reuse = reuse_decide(request, object, TRIP_NONE);
	order.is_anew = is_anothers_page(request, object);
	/* Only a rule's lifetime would let that other have the page that we get. */
	if (reuse == REUSE_REMOVED || reuse == REUSE_UNREACHABLE ||
	    (order.is_anew && !request->rule->lifetime_ms))
		return false;
	if (reuse == REUSE_COVERED || object_is(object, OBJECT_PENDING))
		return true;
	turn->report = (struct fetch_report){ .task = &turn->task };
	turn->has_asked = fetch_start(&order, NULL, NULL) == LOCK_ACQUIRED;
	stat_add(STAT_refreshes, turn->has_asked);
	return true;
}

static void try_asking(struct turn *turn)
{
	bool goes_on = ask(turn);

	if (!turn->has_asked)
		end_turn(turn, goes_on);
}

static void run_turn(struct task *task)
{
	struct turn *turn = container_of(task, struct turn, task);

	if (!turn->entry)
		return;
	if (!turn->has_asked && waiter_poll(&turn->load).end != WAIT_PENDING)
		try_asking(turn);
	else if (turn->has_asked && turn->report.has_ended)
		conclude(turn);
}

static int64_t idle_periods(const struct refresh *entry)
{
	return (clock_ticks() - entry->used_at) / entry->period_ms;
}

static void start_turn(struct turn *turn, struct host *host)
{
	struct refresh *entry =
		container_of(host->due.next, struct refresh, link);
	struct request *request = request_for(entry);

	list_del(&entry->link);
	list_del(&host->link);
	host->running++;
	review_host(host);
	entry->is_running = true;
	entry->asked_at = clock_ticks();
	turn->entry = entry;
	turn->request = request;
	turn->has_asked = false;
	turn->load = (struct waiter){ .task = &turn->task };
	if (!request || idle_periods(entry) >= IDLE_PERIODS)
		end_turn(turn, false);
	else if (memory_find(request->key, request->hash) ||
		 !cache_load(request, &turn->load))
		try_asking(turn);
}

static void start_turns(UNUSED struct task *task)
{
	for (size_t i = 0; i < RUNNING_MAX && !list_empty(&ready); i++)
		if (!turns[i].entry)
			start_turn(&turns[i],
				   container_of(ready.next, struct host, link));
}

/* What is used in every period keeps its place. */
static bool make_room(void)
{
	struct refresh *idlest;

	if (entry_count < ENTRIES_MAX)
		return true;
	stat_inc(STAT_refreshes_dropped);
	idlest = container_of(by_use.next, struct refresh, by_use);
	if (idlest->is_running || !idle_periods(idlest))
		return false;
	forget(idlest);
	return true;
}

static void on_use(struct message *message)
{
	struct refresh *entry = container_of(message, struct refresh, message);
	struct refresh *known = find(&entries, entry->id);

	if (known) {
		known->used_at = entry->used_at;
		known->server.may_be_local |= entry->server.may_be_local;
		list_move_tail(&known->by_use, &by_use);
	}
	if (known || !make_room()) {
		free(entry);
		return;
	}
	entry->host = host_get(key_origin(entry->url));
	list_init(&entry->link);
	list_add_tail(&entry->by_use, &by_use);
	must_have(tsearch(entry, &entries, compare));
	entry_count++;
	timer_init(&entry->timer, on_due);
	schedule(entry);
}

static bool was_told(const struct object *object)
{
	static __thread struct {
		struct body_id id;
		uint64_t config;
		int64_t until;
	} told[TOLD_SLOTS];
	size_t slot = object->facts.id.serial % TOLD_SLOTS;
	uint64_t config = proxy.live->serial;

	if (body_id_equal(told[slot].id, object->facts.id) &&
	    told[slot].config == config && clock_ticks() < told[slot].until)
		return true;
	told[slot].id = object->facts.id;
	told[slot].config = config;
	told[slot].until = clock_ticks() + TOLD_MS;
	return false;
}

static void put_named(struct buf *out, const struct http_head *head,
		      struct str name)
{
	for (unsigned int i = 0; i < head->count; i++)
		if (!head->fields[i].is_hop &&
		    str_same(http_name(head, i), name))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
}

/* What selects the copy. False if that includes a field which may be personal. */
static bool put_fields(struct buf *out, const struct request *request,
		       struct str selector)
{
	/* Some origins go by these two without saying so. */
	static const char *const names[] = { "\naccept\n",
					     "\naccept-encoding\n" };
	DEFINE_BUF(named);
	DEFINE_BUF(more);

	buf_add_char(&named, '\n');
	while (selector.len) {
		struct str line = str_cut(&selector, '\n'), value = line;
		struct str name = str_cut(&value, ':');

		buf_add(&named, name);
		buf_add_char(&named, '\n');
		if (str_equal(name, STR("user-agent")) ||
		    str_equal(name, STR("origin")))
			put_named(out, &request->head, name);
		else if (!http_put_selecting_fields(out, line))
			return false;
	}
	if (!str_has(buf_str(&named), STR("\nuser-agent\n")))
		buf_add(out, STR("User-Agent: tpotd\r\n"));
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (!str_has(buf_str(&named), str_from(names[i])))
			http_put_selector_like(&more, str_from(names[i] + 1),
					       &request->head);
	return http_put_selecting_fields(out, buf_str(&more));
}

static uint64_t id_of(const struct request *request, struct str selector)
{
	const uint64_t parts[] = {
		request->hash,
		str_hash(request_scope(request)),
		str_hash(request_spelling(request, request->stored_url)),
		str_hash(selector),
	};

	return str_hash(str_make(parts, sizeof(parts)));
}

void refresh_note_use(const struct request *request,
		      const struct object *object)
{
	struct str selector = object_part(object, PART_SELECTOR);
	struct str url = request->url, rest = url;
	struct refresh *entry;
	DEFINE_BUF(fields);

	/* A sibling's request is no use, or two would keep each other going. */
	if (!request->has_client || cc_has(&request->cc, CC_ONLY_IF_CACHED) ||
	    !request_has_known_origin(request) || !is_refreshed(request) ||
	    !may_refresh(request, object) || was_told(object) ||
	    !put_fields(&fields, request, selector))
		return;
	if (request->rule->ignore_query)
		url = str_cut(&rest, '?');
	if (url.len + buf_len(&fields) > TEXT_MAX ||
	    mail.count >= ENTRIES_MAX) {
		stat_inc(STAT_refreshes_dropped);
		return;
	}
	entry = must_zalloc(sizeof(*entry) + url.len + buf_len(&fields));
	entry->id = id_of(request, selector);
	entry->server = request_server(request);
	entry->period_ms = request->rule->refresh_ms;
	entry->used_at = clock_ticks();
	entry->asked_at =
		clock_ticks() -
		MAX(clock_now() - object->facts.stored, 0) / NS_PER_MS;
	entry->url = str_make(memcpy(entry->text, url.p, url.len), url.len);
	entry->fields = str_make(entry->text + url.len, buf_len(&fields));
	memcpy(entry->text + url.len, buf_str(&fields).p, buf_len(&fields));
	if (!mailbox_post(&mail, &entry->message, on_use))
		free(entry);
}

static void on_review(struct message *message)
{
	struct refresh *entry, *next;

	free(message);
	list_for_each_entry_safe(entry, next, &by_use, by_use) {
		struct request *request = request_for(entry);

		if (!request && !entry->is_running)
			forget(entry);
		else if (ev_is_active(&entry->timer))
			schedule(entry);
		request_put(request);
	}
}

void refresh_review(void)
{
	struct message *message = must_alloc(sizeof(*message));

	if (!mailbox_post(&mail, message, on_review))
		free(message);
}

void refresh_leave(void)
{
	has_left = true;
}

void refresh_start(void)
{
	task_init(&starter, this_loop, start_turns);
	for (size_t i = 0; i < RUNNING_MAX; i++)
		task_init(&turns[i].task, this_loop, run_turn);
	mailbox_open(&mail);
}

void refresh_stop(void)
{
	struct refresh *entry, *next;

	mailbox_close(&mail);
	for (size_t i = 0; i < RUNNING_MAX; i++) {
		waiter_cancel(&turns[i].load);
		task_cancel(&turns[i].task);
		if (turns[i].entry)
			end_turn(&turns[i], false);
	}
	list_for_each_entry_safe(entry, next, &by_use, by_use)
		forget(entry);
	task_cancel(&starter);
}
