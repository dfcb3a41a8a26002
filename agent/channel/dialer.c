// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "channel/internal.h"
#include "io/conn.h"
#include "request/parents.h"
#include "request/published.h"
#include "request/route.h"
#include "spread/node.h"
#include "upstream/link.h"
#include "upstream/upstream.h"

#define DIAL_MS 5000
#define LOOP_CAUSE "the parents form a loop"

void dialer_stop(struct channel_site *site)
{
	upstream_free(site->dial);
	site->dial = NULL;
	site->dial_deadline = 0;
	task_cancel(&site->dial_task);
}

static void give_up(struct channel_site *site, const char *why)
{
	struct str name = channel_site_name(site);

	stat_inc(STAT_channels_failed);
	if (!site->has_complained)
		log_line(
			"%.*s: no channel to a parent (%s), so copies are validated",
			(int)name.len, name.p, why);
	site->has_complained = true;
	dialer_stop(site);
	spread_dial_failed(site->published.node, clock_boot());
}

static void succeed(struct channel_site *site)
{
	struct buf rest = {};
	struct link *link = upstream_take_link(site->dial, &rest);
	union addr peer = link->peer;
	struct conn conn = link_detach(link);

	site->has_complained = false;
	dialer_stop(site);
	channel_start_parent(site, &conn, &peer, &rest);
}

static void run(struct task *task)
{
	struct channel_site *site =
		container_of(task, struct channel_site, dial_task);
	struct upstream *up = site->dial;
	enum upstream_event event;
	struct str data;

	if (!up) {
		give_up(site, site->dial_refusal);
		return;
	}
	do
		event = upstream_next(up, &data);
	while (event == UPSTREAM_INTERIM);
	if (event == UPSTREAM_WAIT)
		return;
	if (event != UPSTREAM_HEAD)
		give_up(site, up->failure.kind == FAIL_PARENT_LOOP ?
				      LOOP_CAUSE :
				      "the connection failed");
	else if (up->head.status == 508)
		give_up(site, LOOP_CAUSE);
	else if (up->head.status == 403 && up->parent)
		give_up(site, "the parent proxy or the publisher refuses it");
	else if (up->head.status == 403)
		give_up(site,
			"it is refused; list this host in its [spread] children");
	else if (up->head.status != 101 ||
		 !http_list_has(&up->head, FIELD_UPGRADE,
				STR(CHANNEL_PROTOCOL)))
		give_up(site, "what is upstream would not open one");
	else
		succeed(site);
}

/*
 * A channel ends at each agent, so its request would never show a loop. It goes
 * on behalf of the newest child, which in a loop is soon the agent before us.
 */
static void put_childs_via(struct buf *out, const struct channel_site *site)
{
	const struct channel *channel;
	struct str via = STR("");

	list_for_each_entry(channel, &site->channels, link)
		if (buf_len(&channel->via))
			via = buf_str(&channel->via);
	if (via.len)
		http_put_field(out, STR("Via"),
			       str_make(via.p, via.len - strlen(", ")));
}

static struct request *make_request(const struct channel_site *site)
{
	DEFINE_BUF(fields);

	buf_add(&fields, STR("Connection: upgrade\r\nUpgrade: " CHANNEL_PROTOCOL
			     "\r\n"));
	if (!site->partition.server.site)
		put_childs_via(&fields, site);
	return request_make(&site->partition.server, STR("GET"),
			    site->partition.origin, STR(CHANNEL_PATH),
			    buf_str(&fields));
}

void dialer_start(void *arg)
{
	struct channel_site *site = arg;
	struct request *request = make_request(site);

	site->parents_version = parents_version();
	site->dial_deadline = clock_ticks() + DIAL_MS;
	task_init(&site->dial_task, this_loop, run);
	if (!request)
		site->dial_refusal = "this agent no longer serves the site";
	else if (request_leaves_tls(request))
		site->dial_refusal =
			"https needs one over TLS, and the backend is plain";
	else
		site->dial = upstream_start(request, &(struct edits){},
					    &site->dial_task);
	request_put(request);
	task_post(&site->dial_task);
}

void dialer_tick(struct channel_site *site)
{
	if (site->dial_deadline && clock_ticks() >= site->dial_deadline)
		give_up(site, "no answer came");
	if (!site->config && !site->partition.server.site &&
	    site->parents_version != parents_version())
		spread_dial_soon(site->published.node);
}
