// SPDX-License-Identifier: GPL-2.0-or-later
/* Siblings as a source. What one sends is used only if we would have served it. */
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/fields.h"
#include "http/policy.h"
#include "http/reuse.h"
#include "peers/icp/icp.h"
#include "removal/removals.h"
#include "request/request.h"
#include "request/settings.h"
#include "spread/stamp.h"
#include "upstream/source.h"
#include "upstream/upstream.h"

/* It has the object at hand, so it has no cause to be silent for longer. */
#define SILENCE_MS 2000

struct trip {
	uint32_t query; /* while it is open */
	int sibling; /* that is being asked for the object */
};

/*
 * Only what any client would get from the host's own origin is asked about. ICP
 * is not encrypted, so that excludes https.
 */
static bool is_for_siblings(const struct upstream *up)
{
	const struct request *request = up->request;

	return up->is_for_cache && !up->has_copy &&
	       !request_is_https(request) && request->trust == TRUST_SHARED &&
	       request->head.method == METHOD_GET &&
	       request_is_anonymous(request) && !http_insists(&request->cc) &&
	       request->url.len <= ICP_URL_MAX;
}

static enum source_answer locate(struct upstream *up, void **state,
				 struct destination *to)
{
	struct trip *trip = *state;
	const struct config_neighbour *sibling;

	if (!trip) {
		if (!is_for_siblings(up))
			return SOURCE_PASS;
		trip = must_zalloc(sizeof(*trip));
		trip->query = siblings_ask(up->request->url, up->task);
		*state = trip;
	}
	trip->sibling = siblings_outcome(trip->query);
	if (trip->sibling == SIBLING_PENDING)
		return SOURCE_WAIT;
	siblings_forget(trip->query);
	trip->query = 0;
	if (trip->sibling == SIBLING_NONE)
		return SOURCE_PASS;
	sibling = &proxy.config->icp.siblings.items[trip->sibling];
	/* One on loopback would give us what it gives only to this host. */
	*to = (struct destination){ .addr = sibling->addr,
				    .port = sibling->http_port,
				    .may_be_local =
					    up->request->origin.may_be_local };
	return SOURCE_FOUND;
}

static void put_head(struct upstream *up, UNUSED void *state, struct buf *out)
{
	upstream_put_proxy_head(up, STR("Cache-Control: only-if-cached\r\n"),
				out);
}

/*
 * A sibling may guess at lifetimes, and we don't know whose request brought its
 * copy. Its stamp and its age are left to the voucher, which judges them next.
 */
static bool accepts(struct upstream *up, UNUSED void *state)
{
	const struct request *request = up->request;
	struct reuse_case c = { .request = request->cc, .is_reachable = true };
	struct spread_field field;
	struct http_exchange exchange;
	enum http_storable verdict;

	spread_field_parse(&field, http_only(&up->head, FIELD_SPREAD));
	exchange = (struct http_exchange){ .asked = up->selection.chosen_at,
					   .answered = clock_now(),
					   .lead = clock_lead(),
					   .age = http_age(&up->head),
					   .is_cdn = field.stamp.epoch,
					   .is_anonymous = true };
	verdict = http_judge(&exchange, &up->head, &c.freshness);
	c.is_immutable = request->rule && request->rule->immutable;
	c.is_published = field.stamp.epoch;
	c.is_covered = c.is_published;
	c.is_static = field.stamp.is_static;
	if ((up->head.status != 200 && up->head.status != 206) ||
	    (verdict != STORABLE && verdict != UNSTORABLE_USELESS) ||
	    http_has(&up->head, FIELD_SET_COOKIE) ||
	    removed_since(request, STR(""), STR(""),
			  c.freshness.born - NS_PER_S) ||
	    !reuse_needs_no_trip(http_decide_reuse(&c, exchange.answered)))
		return false;
	stat_inc(STAT_icp_hits);
	return true;
}

static bool is_lost(const struct upstream *up, UNUSED void *state)
{
	return clock_ticks() - up->last_progress >= SILENCE_MS;
}

static void failed(void *state, UNUSED struct failure failure)
{
	siblings_note_false_hit(((struct trip *)state)->sibling);
}

static struct body_override *time_origin(struct upstream *up,
					 UNUSED void *state)
{
	if (is_for_siblings(up))
		siblings_note_origin(clock_now() - up->selection.chosen_at);
	return NULL;
}

static void finish(void *state)
{
	struct trip *trip = state;

	siblings_forget(trip->query);
	free(trip);
}

static const struct source source = {
	.hierarchy = "SIBLING_HIT",
	.locate = locate,
	.put_head = put_head,
	.accepts = accepts,
	.is_lost = is_lost,
	.failed = failed,
	.finish = finish,
};

static const struct origin_filter filter = { .see_head = time_origin };

static bool is_on(const struct config *config)
{
	return config->icp.section.present;
}

static bool start(void)
{
	source_add(&source);
	filter_add(&filter);
	return siblings_start();
}

const struct peer_kind icp_kind = {
	.is_on = is_on,
	.start = start,
	.begin = siblings_begin,
	.end = siblings_end,
	.stop = siblings_stop,
	.report = siblings_report,
};
