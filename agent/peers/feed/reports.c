// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/observer.h"
#include "cast/filter.h"
#include "io/addr.h"
#include "io/udp.h"
#include "peers/feed/feed.h"
#include "request/request.h"
#include "upstream/source.h"

#define HOSTS_MAX 65536
#define FILTER_MS (24 * 3600 * 1000)
#define URL_MAX 1000

struct trip {
	struct request *request;
	bool is_wanted;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct filter filter;
static struct udp udp;
static const union addr *master; /* NULL if there are no reports */
static char report[REPORT_SIZE] = REPORT_MAGIC;
static size_t report_len = sizeof(REPORT_MAGIC) - 1;

/* With the lock held. */
static void flush(void)
{
	if (report_len > strlen(REPORT_MAGIC))
		udp_send(&udp, master, str_make(report, report_len));
	report_len = strlen(REPORT_MAGIC);
}

void reports_flush(void)
{
	guard_mutex(&lock);
	flush();
}

bool reports_show_use_of(struct str url)
{
	uint64_t host = str_hash(key_origin(url));

	guard_mutex(&lock);
	return filter_passes(&filter, host, clock_ticks());
}

/* A hit does not wait for the lock: whoever has it is most likely counting too. */
static void note_hit(struct request *request,
		     UNUSED const struct object *object)
{
	if (request_is_https(request) || pthread_mutex_trylock(&lock))
		return;
	filter_note(&filter, str_hash(key_origin(request->url)), clock_ticks());
	pthread_mutex_unlock(&lock);
}

/* A query may hold a secret. */
static bool may_report(const struct request *request)
{
	return master && request->head.method == METHOD_GET &&
	       request_is_anonymous(request) &&
	       request_has_known_origin(request) &&
	       request->url.len <= URL_MAX &&
	       !memchr(request->url.p, '?', request->url.len);
}

static void note_miss(struct upstream *up, void **state, UNUSED struct buf *out)
{
	struct trip *trip;

	if (*state || request_is_https(up->request))
		return;
	trip = must_alloc(sizeof(*trip));
	*trip = (struct trip){ up->request, may_report(up->request) };
	*state = trip;
	guard_mutex(&lock);
	filter_note(&filter, str_hash(key_origin(up->request->url)),
		    clock_ticks());
}

/* One that the origin never answers is reported too: the master may reach it. */
static struct body_override *see_answer(struct upstream *up, void *state)
{
	struct trip *trip = state;

	if (!trip)
		return NULL;
	trip->is_wanted &= (up->head.status == 200 || up->head.status == 206) &&
			   !http_has(&up->head, FIELD_SET_COOKIE) &&
			   !admit_is_forbidden(up);
	return NULL;
}

static void finish(void *state)
{
	struct trip *trip = state;
	struct miss miss = { trip->request->url,
			     http_only(&trip->request->head,
				       FIELD_ACCEPT_ENCODING) };
	DEFINE_BUF(bytes);

	if (trip->is_wanted && miss_is_sound(&miss)) {
		miss_put(&bytes, &miss);
		guard_mutex(&lock);
		if (report_len + buf_len(&bytes) > sizeof(report))
			flush();
		memcpy(report + report_len, buf_str(&bytes).p, buf_len(&bytes));
		report_len += buf_len(&bytes);
		stat_inc(STAT_feed_reports_sent);
	}
	free(trip);
}

bool reports_start(void)
{
	static const struct origin_filter misses = {
		.put_fields = note_miss,
		.see_head = see_answer,
		.finish = finish,
		.is_for_parents = true,
	};
	static struct cache_observer hits = { .reused = note_hit };
	const struct config_broadcast *config = &proxy.config->broadcast;
	union addr any = { .sa.sa_family = config->master.sa.sa_family };

	if (any.sa.sa_family && !udp_open(&udp, &any, "broadcast"))
		return false;
	master = any.sa.sa_family ? &config->master : NULL;
	filter_init(&filter, HOSTS_MAX, config->filter, FILTER_MS);
	filter_add(&misses);
	observer_add(&hits);
	return true;
}

void reports_stop(void)
{
	if (master)
		close(udp.fd);
	filter_free(&filter);
}
