// SPDX-License-Identifier: GPL-2.0-or-later
#include "drain.h"

#include <systemd/sd-daemon.h>

#include "base/clock.h"
#include "base/log.h"
#include "cache/refresh.h"
#include "channel/sites.h"
#include "control/admin.h"
#include "control/server.h"
#include "control/web.h"
#include "datapath.h"
#include "peers/peers.h"
#include "reload.h"
#include "restart/predecessors.h"
#include "restart/protocol.h"
#include "restarting.h"
#include "server/health.h"
#include "server/server.h"
#include "workers.h"

#define STOP_MS 10000
#define STOP_POLL_MS 2
#define RESTART_POLL_MS 50
/* However short the drain, the restart's own business gets so long. */
#define SETTLE_MS 10000

static ev_timer poll_timer;
static int64_t until = INT64_MAX;
static int64_t settle_until;
static bool is_stopping;
static bool has_ended;

/* The admin listener hands its connections to the control thread. */
static bool has_operators(void)
{
	return restart_has_handed_over() &&
	       (web_is_busy() || admin_is_busy() || control_is_busy() ||
		restart_has_news());
}

static bool is_settled(void)
{
	return !has_operators() && !restart_is_under_way() &&
	       !predecessors_count() && sites_have_left();
}

static void on_poll(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	int64_t now = clock_ticks();
	unsigned int count = proxy_server.count;

	if ((count && now < until) ||
	    (now < MAX(until, settle_until) && !is_settled()))
		return;
	if (count)
		log_line("closing %u connections that are still open", count);
	loop_stop();
}

static void limit_to(unsigned int ms, unsigned int poll_ms)
{
	until = MIN(until, clock_ticks() + ms);
	timer_stop(&poll_timer);
	timer_init(&poll_timer, on_poll);
	timer_start(&poll_timer, poll_ms);
}

static void stop_serving(void)
{
	sd_notify(0, "STOPPING=1");
	health_note_stopping();
	reload_stop();
	datapath_drain();
	/* No lease may be granted once a successor can have our port. */
	sites_leave();
	refresh_leave();
	peers_set_serving(false);
}

void drain_to_stop(bool at_once)
{
	if (has_ended) {
		loop_stop();
		return;
	}
	if (!is_stopping) {
		if (!at_once)
			log_line(
				"stopping: open connections have %d s to finish",
				STOP_MS / 1000);
		restart_refuse();
		if (!restart_has_handed_over())
			stop_serving();
		workers_drain(false);
	}
	is_stopping = true;
	settle_until = 0;
	predecessors_tell(MSG_STOP, at_once);
	limit_to(at_once ? 0 : STOP_MS, STOP_POLL_MS);
}

void drain_after_restart(unsigned int ms)
{
	settle_until = clock_ticks() + SETTLE_MS;
	limit_to(ms, RESTART_POLL_MS);
}

void drain_end(void)
{
	has_ended = true;
	timer_stop(&poll_timer);
}
