// SPDX-License-Identifier: GPL-2.0
/*
 * Whatever has been stamped is polled until it is published. So an object that
 * can't be polled, or is not worth it, is simply published when its turn comes.
 */
#include "channel/poll.h"

#include <search.h>
#include <stdlib.h>

#include "channel/channels.h"
#include "channel/download.h"
#include "channel/publisher.h"
#include "channel/replica.h"
#include "http/policy.h"
#include "http/validators.h"
#include "http/vary.h"
#include "io/alloc.h"
#include "io/clock.h"
#include "io/log.h"
#include "io/stats.h"
#include "proxy/digester.h"
#include "proxy/stamped.h"
#include "proxy/whole.h"
#include "store/store.h"

#define TICK_MS 20
#define POLLS_RUNNING_MAX 4
#define POLLED_BYTES_MAX (256 * MIB)

enum part {
	URL,
	FIELDS,
	KEY,
	CONDITIONS,
	PARTS
};

/* One variant of one URL. */
struct polled {
	struct letter letter; /* then its node is in the site's queue */
	const struct config_site *site;
	int64_t due;
	unsigned int status;
	bool is_doubtful;
	size_t size;
	struct str parts[PARTS];
	char text[];
};

struct poll {
	struct download download;
	struct polled *polled;
};

struct schedule {
	struct list queue;
	int64_t sweep_due; /* if something could not be noted; else 0 */
};

static struct schedule *schedules; /* for each site */
static void *tree;
static atomic_size_t bytes;
static atomic_bool has_overflowed;
static unsigned int running;
static ev_timer ticker;

static int compare_text(struct str a, struct str b)
{
	if (a.len != b.len)
		return a.len < b.len ? -1 : 1;
	return memcmp(a.p, b.p, a.len);
}

static int compare(const void *left, const void *right)
{
	const struct polled *a = left, *b = right;
	int order = compare_text(a->parts[URL], b->parts[URL]);

	if (a->site != b->site)
		return a->site < b->site ? -1 : 1;
	return order ? order : compare_text(a->parts[FIELDS], b->parts[FIELDS]);
}

static void polled_free(void *arg)
{
	struct polled *polled = arg;

	bytes -= polled->size;
	free(polled);
}

static void enqueue(struct polled *polled)
{
	polled->due = clock_ticks() + polled->site->poll_ms;
	list_add_tail(&polled->letter.node,
		      &schedules[polled->site - proxy.config->sites].queue);
}

static void open_fetch(struct letter *letter)
{
	struct polled *polled = container_of(letter, struct polled, letter);
	struct polled **found = tsearch(polled, &tree, compare);

	if (found && *found == polled) {
		enqueue(polled);
		return;
	}
	if (!found)
		has_overflowed = true;
	else if (polled->status != (*found)->status ||
		 !polled->parts[CONDITIONS].len ||
		 !str_equal(polled->parts[CONDITIONS],
			    (*found)->parts[CONDITIONS]))
		(*found)->is_doubtful = true;
	polled_free(polled);
}

static struct polled *polled_new(const struct str parts[PARTS])
{
	size_t size = sizeof(struct polled), at = 0;
	struct polled *polled;

	for (int i = 0; i < PARTS; i++)
		size += parts[i].len;
	polled = must_zalloc(size);
	polled->size = size;
	bytes += size;
	for (int i = 0; i < PARTS; at += parts[i++].len)
		polled->parts[i] = str_make(memcpy(polled->text + at,
						   parts[i].p, parts[i].len),
					    parts[i].len);
	return polled;
}

static unsigned int status_of(const struct http_head *response)
{
	return response->status == 206 ? 200 : response->status;
}

static bool may_be_stored(const struct http_head *response)
{
	return response->status != 304 && response->status < 500 &&
	       (!http_list_has(response, FIELD_CACHE_CONTROL,
			       STR("no-store")) ||
		http_list_has(response, FIELD_CACHE_CONTROL,
			      STR("must-understand")) ||
		http_has(response, FIELD_CDN_CACHE_CONTROL));
}

void poll_fetched(const struct request *request,
		  const struct http_head *response,
		  UNUSED const struct stamp *stamp)
{
	struct buf selector = {}, fields = {}, conditions = {}, key = {};
	struct polled *polled;
	bool is_askable;

	if (!request->site->poll_ms || !may_be_stored(response))
		return;
	if (bytes > POLLED_BYTES_MAX) {
		has_overflowed = true;
		return;
	}
	http_put_selector(&selector, response, &request->head);
	is_askable = http_put_selecting_fields(&fields, buf_str(&selector));
	http_put_conditions(&conditions, response);
	url_put_key(&key, request->where, NULL);
	polled = polled_new((struct str[PARTS]){ request->url, buf_str(&fields),
						 buf_str(&key),
						 buf_str(&conditions) });
	polled->site = request->site;
	polled->status = is_askable ? status_of(response) : 0;
	if (!mailbox_post(&courier_mail, &polled->letter, open_fetch))
		polled_free(polled);
	buf_free(&key);
	buf_free(&selector);
	buf_free(&fields);
	buf_free(&conditions);
}

static void retire(struct polled *polled)
{
	publish(polled->site, CHANGE_PATH, key_path(polled->parts[KEY]));
	tdelete(polled, &tree, compare);
	polled_free(polled);
}

static struct digest digest_held(const struct request *request)
{
	const struct object *object = whole_find(request);

	return object ? object_stamp(object).digest : (struct digest){};
}

/* Without one there is nothing to compare with, and the body may never end. */
static bool has_digest(const struct request *request)
{
	struct digest held = digest_held(request);

	return digest_is_known(&held);
}

static bool has_same_body(const struct request *request, struct str body)
{
	struct digest held = digest_held(request), digest = digest_of(body);

	return digest_equal(&digest, &held);
}

static bool is_unchanged(const struct poll *poll, enum download_end how,
			 const struct http_head *head, struct str body)
{
	struct str known = poll->polled->parts[CONDITIONS];
	struct buf conditions = {};
	bool is_same;

	if (head->status == 304)
		return true;
	if (status_of(head) != poll->polled->status)
		return false;
	if (!known.len)
		return how == DOWNLOAD_WHOLE &&
		       has_same_body(poll->download.request, body);
	http_put_conditions(&conditions, head);
	is_same = str_equal(buf_str(&conditions), known);
	buf_free(&conditions);
	return is_same;
}

static void start_due_polls(void);

static void end_poll(struct download *download, enum download_end how,
		     const struct upstream *up, struct str body)
{
	struct poll *poll = container_of(download, struct poll, download);
	bool has_failed = how == DOWNLOAD_FAILED ||
			  http_status_is_failure(up->head.status);

	stat_inc(has_failed ? STAT_polls_failed : STAT_polls);
	if (has_failed || is_unchanged(poll, how, &up->head, body))
		enqueue(poll->polled);
	else
		retire(poll->polled);
	free(poll);
	running--;
	if (up)
		start_due_polls();
}

/* Does anyone hold it without asking us, or could we answer for it? */
static bool is_in_use(const struct polled *polled)
{
	struct subject subject =
		subject_of(key_path(polled->parts[KEY]), STR(""));
	struct stamp none = {};

	return store_has(polled->parts[KEY]) ||
	       spread_cover(realm_published(polled->site)->node, &subject,
			    &none, false, 0)
			       .mechanism != MECHANISM_VALIDATE;
}

static void start_poll(struct polled *polled)
{
	struct request *request = NULL;
	struct buf fields = {};
	struct poll *poll;

	buf_add(&fields, polled->parts[FIELDS]);
	buf_add(&fields, polled->parts[CONDITIONS]);
	if (polled->status && !polled->is_doubtful && is_in_use(polled))
		request = request_make(&(struct venue){ .site = polled->site },
				       STR("GET"),
				       key_origin(polled->parts[URL]),
				       key_path(polled->parts[URL]),
				       buf_str(&fields));
	buf_free(&fields);
	if (!request ||
	    (!polled->parts[CONDITIONS].len && !has_digest(request))) {
		request_put(request);
		retire(polled);
		return;
	}
	request->is_poll = true;
	poll = must_zalloc(sizeof(*poll));
	poll->polled = polled;
	poll->download.request = request;
	poll->download.limit = polled->parts[CONDITIONS].len ? 0 :
							       REPLICA_BODY_MAX;
	poll->download.end = end_poll;
	poll->download.is_urgent = true;
	running++;
	download_start(&poll->download);
}

static void start_due_polls(void)
{
	for (size_t i = 0; i < proxy.config->site_count; i++) {
		struct list *queue = &schedules[i].queue, *link, *next;

		for (link = queue->next; link != queue; link = next) {
			struct polled *polled =
				container_of(link, struct polled, letter.node);

			if (polled->due > clock_ticks() ||
			    running == POLLS_RUNNING_MAX)
				break;
			next = link->next;
			list_del(link);
			start_poll(polled);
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
	start_due_polls();
}

void polls_start(void)
{
	const struct config *config = proxy.config;

	schedules = must_zalloc((config->site_count + 1) * sizeof(*schedules));
	timer_init(&ticker, on_tick);
	for (size_t i = 0; i < config->site_count; i++) {
		list_init(&schedules[i].queue);
		if (config->sites[i].poll_ms)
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
