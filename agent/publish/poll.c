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
	struct list queue;
	int64_t sweep_due; /* if something could not be noted; else 0 */
};

static struct schedule *schedules; /* for each site, and last for STATIC_MS */
static void *tree;
static size_t bytes;
static uint64_t large_bytes;
static atomic_bool has_overflowed;
static unsigned int running;
static bool is_large_running;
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

static void enqueue(struct polled *polled)
{
	const struct config_site *site = polled->served->site;
	size_t index = site - proxy.config->sites;
	unsigned int ms = site->poll_ms;

	if (!ms || (polled->served->stamp.is_static && ms > STATIC_MS)) {
		index = proxy.config->site_count;
		ms = STATIC_MS;
	}
	polled->due = clock_ticks() + ms;
	list_move_tail(&polled->link, &schedules[index].queue);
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

	if (polled->served->site->poll_ms)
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
	struct stamp none = {};

	if (spread_cover(published_here(served->site)->node, &subject, &none,
			 false, 0)
		    .mechanism != MECHANISM_VALIDATE) {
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
	    (served->conditions.len && !served->site->poll_ms))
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
	static size_t next;
	size_t count = proxy.config->site_count + 1;
	unsigned int turns = 0;

	for (size_t idle = 0; idle < count && turns < TURNS_PER_TICK;) {
		struct list *queue = &schedules[next++ % count].queue;
		struct polled *first =
			list_first_entry_or_null(queue, struct polled, link);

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
	for (size_t i = 0; i < proxy.config->site_count; i++) {
		const struct config_site *site = &proxy.config->sites[i];
		int64_t *due = &schedules[i].sweep_due;

		if (*due && clock_ticks() >= *due) {
			log_line(
				"[site %s] has too many objects to poll, so all are published",
				site->section.name);
			publish(site, CHANGE_PREFIX, STR("/"));
			*due = 0;
		}
		if (is_needed && site->poll_ms && !*due)
			*due = clock_ticks() + site->poll_ms;
	}
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	sweep(atomic_exchange(&has_overflowed, false));
	take_turns();
}

void polls_start(void)
{
	const struct config *config = proxy.config;

	schedules = must_zalloc((config->site_count + 1) * sizeof(*schedules));
	timer_init(&ticker, on_tick);
	for (size_t i = 0; i <= config->site_count; i++)
		list_init(&schedules[i].queue);
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];

		if (site->poll_ms || site->watch || site->statics.count)
			timer_start(&ticker, TICK_MS);
	}
}

void polls_stop(void)
{
	timer_stop(&ticker);
	tdestroy(tree, polled_free);
	tree = NULL;
	free(schedules);
}
