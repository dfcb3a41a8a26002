// SPDX-License-Identifier: GPL-2.0
#include "channel/dialer.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "channel/channel_conn.h"
#include "http/fields.h"
#include "upstream/upstream.h"

#define DIAL_MS 5000

void dialer_stop(struct branch *branch)
{
	upstream_free(branch->dial);
	branch->dial = NULL;
	branch->dial_deadline = 0;
	task_cancel(&branch->dial_task);
}

static void give_up(struct branch *branch, const char *why)
{
	struct str name = branch_name(branch);

	stat_inc(STAT_channels_failed);
	if (!branch->has_complained)
		log_line(
			"%.*s: no channel to a parent (%s), so copies are validated",
			(int)name.len, name.p, why);
	branch->has_complained = true;
	dialer_stop(branch);
	spread_dial_failed(branch->published.node, clock_boot());
}

static void succeed(struct branch *branch)
{
	struct buf rest = {};
	struct link *link = upstream_take_link(branch->dial, &rest);
	union addr peer = link->peer;
	struct conn conn = link_detach(link);

	branch->has_complained = false;
	dialer_stop(branch);
	conn_start_parent(branch, &conn, &peer, &rest);
}

static void run(struct task *task)
{
	struct branch *branch = container_of(task, struct branch, dial_task);
	struct upstream *up = branch->dial;
	enum upstream_event event;
	struct str data;

	if (!up)
		return;
	do
		event = upstream_next(up, &data);
	while (event == UPSTREAM_INTERIM);
	if (event == UPSTREAM_WAIT)
		return;
	if (event != UPSTREAM_HEAD)
		give_up(branch, "the connection failed");
	else if (up->head.status == 403)
		give_up(branch,
			"it is refused; list this host in its [spread] children");
	else if (up->head.status != 101 ||
		 !http_list_has(&up->head, FIELD_UPGRADE,
				STR(CHANNEL_PROTOCOL)))
		give_up(branch, "what is upstream would not open one");
	else if (conn_identity(&up->link->conn))
		give_up(branch, "channels don't run over TLS");
	else
		succeed(branch);
}

void dialer_init(struct branch *branch)
{
	task_init(&branch->dial_task, this_loop, run);
}

void dialer_start(void *arg)
{
	struct branch *branch = arg;
	struct request *request = request_make(
		&branch->partition.server, STR("GET"), branch->partition.origin,
		STR(CHANNEL_PATH),
		STR("Connection: upgrade\r\nUpgrade: " CHANNEL_PROTOCOL
		    "\r\n"));

	branch->dial_deadline = clock_ticks() + DIAL_MS;
	if (!request)
		return;
	branch->dial =
		upstream_start(request, &(struct edits){}, &branch->dial_task);
	request_put(request);
	task_post(&branch->dial_task);
}

void dialer_tick(struct branch *branch)
{
	if (branch->dial_deadline && clock_ticks() >= branch->dial_deadline)
		give_up(branch, "no answer came");
}

bool dialer_has_moved(const struct branch *branch, const union addr *peer)
{
	return partition_has_moved(&branch->partition, peer);
}
