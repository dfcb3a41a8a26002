// SPDX-License-Identifier: GPL-2.0-or-later

#include <inttypes.h>
#include <math.h>

#include "base/clock.h"
#include "cache/object.h"
#include "channel/channel.h"
#include "channel/sites.h"
#include "control/describe.h"
#include "io/addr.h"
#include "publish/threads.h"
#include "request/published.h"
#include "request/target.h"
#include "spread/cost.h"
#include "spread/node.h"
#include "spread/report.h"

struct inquiry {
	json_t *into;
	struct str key;
	const struct object *object;
};

static void set_epoch(json_t *into, uint64_t epoch)
{
	if (epoch)
		json_object_set_new(into, "epoch",
				    json_sprintf("%016" PRIx64, epoch));
}

static void add_channel(const struct channel_report *report, void *site)
{
	json_t *into = json_pack("{ss}", "state", report->state);
	const struct channel *channel = report->conn;
	char text[ADDR_STRLEN];

	if (channel) {
		json_set_text(into, "peer",
			      str_from(addr_format(&channel->peer, text)));
		json_object_set_new(into, "tls",
				    json_boolean(channel->conn.tls));
	}
	json_set_seconds(into, "lease", report->lease);
	json_set_number(into, "subscriptions", report->subscriptions);
	if (report->is_child)
		json_set_number(into, "unacknowledged", report->unacknowledged);
	json_array_append_new(json_object_get(site, report->is_child ?
							    "children" :
							    "parents"),
			      into);
}

static json_t *describe_site(const struct channel_site *site)
{
	struct node_report report = spread_report(site->published.node);
	json_t *into = json_object();
	struct buf scope = {};

	json_set_text(into, "site", channel_site_name(site));
	json_object_set_new(into, "publisher", json_boolean(site->config));
	if (!site->config)
		scope_describe(&scope, site->partition.scope);
	json_set_text(into, "scope", buf_str(&scope));
	buf_free(&scope);
	set_epoch(into, report.epoch);
	json_set_number(into, "sequence", report.seq);
	json_set_number(into, "hops", report.hops);
	json_set_number(into, "objects", report.objects);
	json_set_number(into, "memory", report.bytes);
	json_object_set_new(into, "parents", json_array());
	json_object_set_new(into, "children", json_array());
	spread_report_channels(site->published.node, clock_boot(), add_channel,
			       into);
	return into;
}

static void list_sites(void *list)
{
	const struct channel_site *site;

	list_for_each_entry(site, &channel_sites, link)
		json_array_append_new(list, describe_site(site));
}

json_t *command_subscriptions(UNUSED struct call *call)
{
	json_t *list = json_array();

	spread_thread_call(list_sites, list);
	return list;
}

static void set_real(json_t *into, const char *name, double value)
{
	json_object_set_new(into, name, json_real(value));
}

static void put_costs(struct buf *out, json_t *into,
		      const struct object_report *report)
{
	double x = report->request_rate * report->update_period;
	json_t *costs = json_object();

	buf_printf(out, "at %.3g requests per %s update, an update costs", x,
		   report->model.is_regular ? "periodic" : "random");
	for (enum mechanism each = 0; each < MECHANISM_AUTO; each++) {
		double cost = fmin(cost_of(&report->model, each, x), 1e15);

		buf_printf(out, "%s %.0f bytes to %s", each ? "," : "", cost,
			   mechanism_name(each));
		json_set_number(costs, mechanism_name(each), llround(cost));
	}
	if (cost_cheapest(&report->model, x) != report->mechanism)
		buf_add(out, STR("; that is too close to switch"));
	json_object_set_new(into, "costs", costs);
}

static void set_choice(json_t *into, const struct object_report *report,
		       bool is_publisher)
{
	static const char *const reasons[] = {
		[CHOSEN_FOR_WANT_OF_EVIDENCE] =
			"too few requests have been seen to choose",
		[CHOSEN_BY_SETTING] = "[spread] mechanism says so",
		[CHOSEN_FOR_CHILDREN] = "the children's subscriptions need it",
	};
	DEFINE_BUF(reason);

	json_set_text(into, "mechanism",
		      str_from(mechanism_name(report->mechanism)));
	if (is_publisher)
		buf_add(&reason,
			STR("this is the publisher; the mechanism is its children's"));
	else if (report->reason == CHOSEN_FOR_COST)
		put_costs(&reason, into, report);
	else
		buf_add(&reason, str_from(reasons[report->reason]));
	json_set_text(into, "reason", buf_str(&reason));
	if (!is_publisher)
		set_real(into, "request_rate", report->request_rate);
	if (report->update_period)
		set_real(into, "update_rate", 1 / report->update_period);
	json_set_number(into, "children", report->children);
}

static void inquire(void *arg)
{
	const struct inquiry *inquiry = arg;
	struct str scope = object_part(inquiry->object, PART_SCOPE);
	const struct config_site *site = scope_site(scope);
	struct published_site *published =
		published_of(site, inquiry->key, scope);
	struct object_report report = { .reason = CHOSEN_FOR_WANT_OF_EVIDENCE };
	struct stamp stamp = object_stamp(inquiry->object);
	struct subject subject =
		subject_of(key_path(inquiry->key),
			   object_part(inquiry->object, PART_TAGS));
	bool is_covered = false;

	if (published) {
		spread_report_object(published->node, subject.id, clock_boot(),
				     &report);
		is_covered = !published_doubts(published,
					       inquiry->object->facts.stored) &&
			     spread_cover(published->node, &subject, &stamp,
					  false, clock_boot())
				     .is_covered;
	}
	json_object_set_new(inquiry->into, "fresh", json_boolean(is_covered));
	set_choice(inquiry->into, &report, published_here(site));
	set_epoch(inquiry->into, stamp.epoch);
	json_set_number(inquiry->into, "sequence", stamp.seq);
}

void describe_consistency(json_t *into, struct str key,
			  const struct object *object)
{
	if (object_stamp(object).is_static) {
		json_object_del(into, "lifetime");
		json_object_set_new(into, "static", json_true());
	}
	spread_thread_call(inquire, &(struct inquiry){ into, key, object });
}
