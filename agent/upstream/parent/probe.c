// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/parent/probe.h"

#include <errno.h>

#include "base/clock.h"
#include "base/stats.h"
#include "http/client.h"
#include "http/fields.h"
#include "io/dns.h"
#include "io/loop.h"
#include "request/parents.h"
#include "request/settings.h"
#include "upstream/parent/call.h"

#define TICK_MS 250
#define TIMEOUT_MS 3000
#define PAUSE_MS 1000 /* between two probes of one parent */

static struct probe {
	struct parent *parent;
	struct dns_wait dns;
	struct parent_call *call;
	int64_t began; /* 0 if none is running */
	int64_t ended;
} probes[CONFIG_PARENTS_MAX];

static struct task task;
static ev_timer ticker;

static void cancel(struct probe *probe)
{
	dns_cancel(&probe->dns);
	parent_call_free(probe->call);
	probe->call = NULL;
	probe->began = 0;
}

static void finish(struct probe *probe, enum parent_state state)
{
	cancel(probe);
	probe->ended = clock_ticks();
	probe->parent->wants_probe = false;
	if (state == PARENT_UP)
		parent_note_answer(probe->parent, true);
	else if (state != PARENT_UNTRIED)
		parent_note_down(probe->parent, state);
}

/* While a parent's bytes fill the link, the answer may be queued behind them. */
static bool is_overdue(const struct probe *probe)
{
	int64_t now = clock_ticks(), heard = probe->parent->heard_at;

	return now - probe->began >= proxy.live->agent.connect_timeout_ms ||
	       now - MAX(probe->began, heard) >= TIMEOUT_MS;
}

static void resolve(struct probe *probe)
{
	struct addr_list addrs;
	enum dns_result found = dns_resolve_endpoint(
		probe->parent->host, probe->parent->port, &addrs, &probe->dns);
	DEFINE_BUF(request);

	if (found == DNS_NO)
		finish(probe, PARENT_UNRESOLVED);
	if (found != DNS_YES)
		return;
	http_put_request(&request, STR("OPTIONS"), STR("*"), 1,
			 str_from(probe->parent->name));
	buf_add(&request, STR("Max-Forwards: 0\r\n"
			      "User-Agent: tpotd/" TPOT_VERSION "\r\n"
			      "Connection: close\r\n\r\n"));
	probe->call = parent_call_start(&addrs, buf_str(&request), &task);
}

static void await_answer(struct probe *probe)
{
	struct http_head answer;
	int result = parent_call_step(probe->call, &answer);

	if (result == -EINPROGRESS)
		return;
	if (!result)
		probe->parent->kind =
			http_has_named(&answer, STR(PARENT_AGENT_FIELD)) ?
				PARENT_AGENT :
				PARENT_OTHER;
	finish(probe, result ? parent_call_blame(result) : PARENT_UP);
}

static bool is_wanted(const struct probe *probe)
{
	return probe->parent &&
	       (probe->parent->wants_probe || parent_is_down(probe->parent));
}

static void advance(struct probe *probe)
{
	if (!probe->began) {
		if (!is_wanted(probe) ||
		    clock_ticks() - probe->ended < PAUSE_MS)
			return;
		stat_inc(STAT_parent_probes);
		probe->began = clock_ticks();
	}
	if (probe->call)
		await_answer(probe);
	else
		resolve(probe);
	if (probe->began && is_overdue(probe))
		finish(probe, probe->call ? PARENT_SILENT : PARENT_UNRESOLVED);
}

static void run(UNUSED struct task *unused)
{
	bool is_busy = false;

	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		advance(&probes[i]);
		is_busy |= probes[i].began || is_wanted(&probes[i]);
	}
	if (!is_busy)
		timer_stop(&ticker);
	else if (!ev_is_active(&ticker))
		timer_start(&ticker, TICK_MS);
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	run(&task);
}

void parent_probes_commit(void)
{
	struct parent_list list;

	if (!task.loop) {
		task_init(&task, this_loop, run);
		timer_init(&ticker, on_tick);
	}
	parents_commit(proxy.live, &task);
	list = parents_list();
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++) {
		struct parent *parent = i < list.count ? list.items[i] : NULL;

		if (parent == probes[i].parent)
			continue;
		cancel(&probes[i]);
		probes[i] =
			(struct probe){ .parent = parent, .dns.task = &task };
	}
	task_post(&task);
}

void parent_probes_stop(void)
{
	if (!task.loop)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
		cancel(&probes[i]);
	timer_stop(&ticker);
	parents_free();
	task_cancel(&task);
}
