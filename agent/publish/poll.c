// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * What is here is polled until it is published. So an object that can't be
 * polled, or is not worth it, is simply published when its turn comes.
 */
#include <search.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "cache/download.h"
#include "cache/whole.h"
#include "http/policy.h"
#include "io/loop.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/published.h"
#include "request/request.h"
#include "spread/node.h"
#include "spread/stamp.h"
#include "store/store.h"

#define TICK_MS 20
#define TURNS_PER_TICK 1024
#define RUNNING_MAX 4
#define POLLED_BYTES_MAX (256 * MIB)
/* Larger bodies are compared one at a time, and in all at this rate. */
#define SMALL_BODY (64 * KIB)
#define LARGE_BYTES_PER_MS (16 * MIB / 1000)
/* Hits here go unseen, so what no child subscribes to is given up after this. */
#define UNSUBSCRIBED_MS 3600000

struct polled {
	struct served *served; /* its digest is what the body must have */
	struct list link; /* in a queue, unless it is being polled */
	int64_t due;
	int64_t compared_at;
	int64_t wanted_at;
	struct digest earlier; /* of the body, before it was last published */
	bool is_doubtful; /* two versions may be covered */
	bool was_fetched_again; /* so our copy may not be what children have */
	bool is_dropped;
};

struct poll {
	struct download download;
	struct polled *polled;
	bool is_large;
};

/* Each has one interval, so it is in order. */
struct schedule {
	struct list link;
	const struct config_site *site;
	unsigned int ms;
	struct list queue;
	int64_t sweep_due; /* if something could not be noted; else 0 */
};

/* For the sites that have no `poll`, or a longer one than this. */
static struct schedule statics = { .ms = STATIC_MS };
static struct list schedules; /* that, and one for each site with `poll` */
static size_t schedule_count;
static void *tree;
static size_t bytes;
static uint64_t large_bytes;
static atomic_bool has_overflowed;
static unsigned int running;
static bool is_large_running;
static bool is_wanted; /* some site has `poll`, `watch` or `static` */
static ev_timer ticker;

static uint64_t large_length(const struct served *served)
{
	return served->length > SMALL_BODY && served->length != LENGTH_UNKNOWN ?
		       served->length :
		       0;
}

static void set_length(struct served *served, uint64_t length)
{
	large_bytes -= large_length(served);
	served->length = length;
	large_bytes += large_length(served);
}

static void polled_free(void *arg)
{
	struct polled *polled = arg;

	bytes -= sizeof(*polled) + polled->served->size;
	set_length(polled->served, 0);
	free(polled->served);
	free(polled);
}

static void drop(struct polled *polled)
{
	tdelete(polled, &tree, served_compare);
	polled->is_dropped = true;
	if (list_empty(&polled->link))
		return;
	list_del(&polled->link);
	polled_free(polled);
}

static void retire(struct polled *polled)
{
	served_publish(polled->served);
	drop(polled);
}

static struct schedule *own_schedule(const struct served *served)
{
	return site_state(served->site)->polls;
}

static void enqueue(struct polled *polled)
{
	struct schedule *schedule = own_schedule(polled->served);

	if (!schedule ||
	    (polled->served->stamp.is_static && schedule->ms > STATIC_MS))
		schedule = &statics;
	polled->due = clock_ticks() + schedule->ms;
	list_move_tail(&polled->link, &schedule->queue);
}

static struct polled *find(struct served *served)
{
	struct polled **found = tfind(&served, &tree, served_compare);

	assert_background_thread();
	return found ? *found : NULL;
}

static bool differ(const struct digest *a, const struct digest *b)
{
	return digest_is_known(a) && digest_is_known(b) && !digest_equal(a, b);
}

static bool look_alike(const struct served *a, const struct served *b)
{
	return a->status == b->status && str_equal(a->tags, b->tags) &&
	       str_equal(a->conditions, b->conditions) &&
	       (!a->stamp.is_static || a->stamp.mark == b->stamp.mark);
}

/* Returns whether @known can stand for @served too. */
static bool merge(struct polled *known, const struct served *served)
{
	struct stamp *stamp = &known->served->stamp;

	if (!look_alike(known->served, served) ||
	    stamp->is_static != served->stamp.is_static ||
	    differ(&stamp->digest, &served->stamp.digest))
		known->is_doubtful = true;
	known->was_fetched_again |= !served->is_renewal;
	known->wanted_at = clock_ticks();
	if (!known->is_doubtful)
		return true;
	if (stamp->is_static || served->stamp.is_static)
		retire(known);
	return false;
}

static bool insert(struct served *served, struct digest earlier)
{
	struct polled *polled = must_zalloc(sizeof(*polled));

	polled->served = served;
	polled->earlier = earlier;
	polled->compared_at = clock_ticks();
	polled->wanted_at = clock_ticks();
	list_init(&polled->link);
	bytes += sizeof(*polled) + served->size;
	large_bytes += large_length(served);
	if (bytes <= POLLED_BYTES_MAX) {
		must_have(tsearch(polled, &tree, served_compare));
		enqueue(polled);
		return true;
	}
	if (!served->stamp.is_static)
		poll_missed();
	polled_free(polled);
	return false;
}

bool poll_add(struct served *served)
{
	struct polled *known = find(served);
	struct digest earlier = {};
	bool is_merged = false;

	if (served_state(served) == SERVED_PUBLISHED)
		goto out;
	if (known && (known->is_doubtful ||
		      served_state(known->served) != SERVED_PUBLISHED)) {
		is_merged = merge(known, served);
		goto out;
	}
	if (known) {
		earlier = known->earlier;
		drop(known);
	}
	return insert(served, earlier);
out:
	free(served);
	return is_merged;
}

const struct stamp *poll_find_static(struct served *served)
{
	struct polled *known = find(served);

	return known && known->served->stamp.is_static &&
			       served_state(known->served) == SERVED_COVERED ?
		       &known->served->stamp :
		       NULL;
}

void poll_end_static(struct served *served)
{
	if (poll_find_static(served))
		retire(find(served));
}

void poll_missed(void)
{
	has_overflowed = true;
}

/* Returns false if our copy is not the one that was served before. */
static bool learn_digest(struct polled *polled, const struct request *request)
{
	struct served *served = polled->served;
	struct digest held = whole_covered_digest(request);
	const struct object *copy;

	if (!digest_is_known(&served->stamp.digest))
		served->stamp.digest =
			digest_is_known(&held) && !polled->was_fetched_again ?
				held :
				polled->earlier;
	if (served->length == LENGTH_UNKNOWN && digest_is_known(&held)) {
		copy = whole_find(request);
		set_length(served, copy ? copy->facts.length : LENGTH_UNKNOWN);
	}
	return !differ(&held, &served->stamp.digest);
}

static bool is_unchanged(const struct poll *poll, enum download_end how)
{
	const struct served *known = poll->polled->served;
	const struct download *download = &poll->download;
	struct served *now = served_by(download);
	bool is_same = now->status == 304 || look_alike(known, now);

	if (known->stamp.is_static)
		is_same &= now->sharing == SHARING_VALIDATED &&
			   !http_has(&download->up->head, FIELD_SET_COOKIE);
	if (download->digest_limit)
		is_same &=
			how == DOWNLOAD_WHOLE &&
			digest_equal(&download->digest, &known->stamp.digest);
	free(now);
	return is_same;
}

/* It stays for one more turn, to leave its digest to what is fetched next. */
static void publish_change(struct polled *polled, struct digest digest)
{
	served_publish(polled->served);
	polled->served->stamp.is_static = false;
	polled->earlier = digest;
}

static void conclude(struct poll *poll, enum download_end how)
{
	struct polled *polled = poll->polled;
	bool has_failed =
		how == DOWNLOAD_FAILED ||
		http_status_is_failure(poll->download.up->head.status);
	bool is_same = !has_failed && is_unchanged(poll, how);

	if (own_schedule(polled->served))
		stat_inc(has_failed ? STAT_polls_failed : STAT_polls);
	if (polled->served->stamp.is_static)
		stat_inc(is_same ? STAT_probes : STAT_probes_failed);
	if (!is_same && (!has_failed || polled->served->stamp.is_static))
		publish_change(polled, poll->download.digest);
	enqueue(polled);
}

static void take_turns(void);

static void end_poll(struct download *download, enum download_end how,
		     const struct upstream *up, UNUSED struct str body)
{
	struct poll *poll = container_of(download, struct poll, download);

	if (poll->polled->is_dropped)
		polled_free(poll->polled);
	else if (up)
		conclude(poll, how);
	is_large_running &= !poll->is_large;
	free(poll);
	running--;
	if (up)
		take_turns();
}

/* Does anyone hold it without asking us, or could we answer for it? */
static bool is_in_use(struct polled *polled, const struct request *request)
{
	const struct served *served = polled->served;
	struct subject subject = subject_of(served->path, STR(""));
	const struct published_site *root = published_here(served->site);
	struct stamp none = {};

	if (!root)
		return false;
	if (spread_cover(root->node, &subject, &none, false, 0).mechanism !=
	    MECHANISM_VALIDATE) {
		polled->wanted_at = clock_ticks();
		return true;
	}
	return store_has(request->key) &&
	       (!served->stamp.is_static ||
		clock_ticks() - polled->wanted_at < UNSUBSCRIBED_MS);
}

/* Validators can be reused, so under `poll` they are trusted only for a while. */
static bool wants_body(const struct polled *polled)
{
	const struct served *served = polled->served;

	/* Nothing says that such a body ever ends. */
	if (served->length == LENGTH_UNKNOWN ||
	    (served->conditions.len && !own_schedule(served)))
		return false;
	return !large_length(served) ||
	       (!is_large_running &&
		(uint64_t)(clock_ticks() - polled->compared_at) >=
			large_bytes / LARGE_BYTES_PER_MS);
}

static void start_poll(struct polled *polled, struct request *request,
		       bool compares_body)
{
	struct poll *poll = must_zalloc(sizeof(*poll));

	poll->polled = polled;
	poll->download.request = request;
	poll->download.end = end_poll;
	poll->download.is_urgent = true;
	if (compares_body) {
		poll->download.digest_limit = polled->served->length + 1;
		poll->is_large = large_length(polled->served);
		polled->compared_at = clock_ticks();
	}
	is_large_running |= poll->is_large;
	list_del(&polled->link);
	running++;
	download_start(&poll->download);
}

/* Returns false if it can't be polled, or is not worth it. */
static bool try_poll(struct polled *polled)
{
	struct served *served = polled->served;
	struct request *request = served_request(served, false);
	bool is_sound = request && is_in_use(polled, request) &&
			learn_digest(polled, request);
	bool compares_body = wants_body(polled);

	if (!is_sound || !compares_body) {
		request_put(request);
		request = is_sound && served->conditions.len &&
					  served->length != LENGTH_UNKNOWN ?
				  served_request(served, true) :
				  NULL;
	}
	if (request)
		start_poll(polled, request, compares_body);
	return request;
}

static void take_turn(struct polled *polled)
{
	enum served_state state = served_state(polled->served);

	if (!polled->is_doubtful && state == SERVED_PUBLISHED)
		drop(polled);
	else if (polled->is_doubtful || state == SERVED_FORGOTTEN ||
		 running == RUNNING_MAX || !try_poll(polled))
		retire(polled);
}

/* With no room to poll it, it waits until it is so late as to be given up. */
static bool is_next(const struct polled *polled)
{
	return clock_ticks() >=
	       polled->due + (running == RUNNING_MAX ? STATIC_MS : 0);
}

static void take_turns(void)
{
	unsigned int turns = 0;

	for (size_t idle = 0;
	     idle < schedule_count && turns < TURNS_PER_TICK;) {
		struct schedule *next =
			container_of(schedules.next, struct schedule, link);
		struct polled *first = list_first_entry_or_null(
			&next->queue, struct polled, link);

		list_move_tail(&next->link, &schedules);
		if (first && is_next(first)) {
			take_turn(first);
			turns++;
			idle = 0;
		} else {
			idle++;
		}
	}
}

/* What there was no room to note is published with everything else. */
static void sweep(bool is_needed)
{
	struct schedule *schedule;

	list_for_each_entry(schedule, &schedules, link) {
		const struct config_site *site = schedule->site;
		int64_t *due = &schedule->sweep_due;

		if (*due && clock_ticks() >= *due) {
			log_line(
				"[site %s] has too many objects to poll, so all are published",
				site->section.name);
			publish(site, CHANGE_PREFIX, STR("/"));
			*due = 0;
		}
		if (is_needed && site && !*due)
			*due = clock_ticks() + schedule->ms;
	}
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	sweep(atomic_exchange(&has_overflowed, false));
	take_turns();
	if (!is_wanted && !tree)
		timer_stop(&ticker);
}

static void add_schedule(struct schedule *schedule)
{
	list_init(&schedule->queue);
	list_add_tail(&schedule->link, &schedules);
	schedule_count++;
}

static void start_schedule(const struct config_site *site)
{
	struct schedule *schedule = must_zalloc(sizeof(*schedule));

	schedule->site = site_lasting(site);
	schedule->ms = site->poll_ms;
	site_state(site)->polls = schedule;
	add_schedule(schedule);
}

static void end_schedule(struct schedule *schedule)
{
	struct polled *polled, *next;

	list_for_each_entry_safe(polled, next, &schedule->queue, link)
		drop(polled);
	site_state(schedule->site)->polls = NULL;
	list_del(&schedule->link);
	schedule_count--;
	free(schedule);
}

void polls_configure(const struct config *config)
{
	struct schedule *schedule, *next;

	list_for_each_entry_safe(schedule, next, &schedules, link) {
		const struct config_site *site;

		if (schedule == &statics)
			continue;
		site = site_in(config, schedule->site);
		if (!site || site->poll_ms != schedule->ms)
			end_schedule(schedule);
	}
	is_wanted = false;
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];

		if (site->poll_ms && !site_state(site)->polls)
			start_schedule(site);
		is_wanted |= site->poll_ms || site->watch ||
			     site->statics.count;
	}
	if (is_wanted && !ev_is_active(&ticker))
		timer_start(&ticker, TICK_MS);
}

void polls_start(void)
{
	list_init(&schedules);
	add_schedule(&statics);
	timer_init(&ticker, on_tick);
}

void polls_stop(void)
{
	struct schedule *schedule, *next;

	timer_stop(&ticker);
	list_for_each_entry_safe(schedule, next, &schedules, link)
		if (schedule != &statics)
			end_schedule(schedule);
	tdestroy(tree, polled_free);
	tree = NULL;
}
