// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "agent.h"
#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "cache/ban.h"
#include "cache/merge.h"
#include "cache/refresh.h"
#include "channel/sites.h"
#include "control/admin.h"
#include "control/health.h"
#include "control/server.h"
#include "control/web.h"
#include "datapath.h"
#include "delta/delta.h"
#include "https.h"
#include "io/dns.h"
#include "io/mailbox.h"
#include "listeners.h"
#include "log/logfile.h"
#include "peers/peers.h"
#include "reload.h"
#include "removal/removals.h"
#include "removal/state_file.h"
#include "request/job.h"
#include "request/settings.h"
#include "request/verifier.h"
#include "server/saturation.h"
#include "server/server.h"
#include "store/store.h"
#include "upstream/failover.h"
#include "upstream/parent_probe.h"
#include "workers.h"

#define DRAIN_MS 10000
#define DRAIN_POLL_MS 2
#define DISK_REPORT_MS 60000

static struct mailbox main_mail = MAILBOX_INIT;
static struct agent_info info = {
	.visit_listeners = listeners_visit,
	.serve_operator = workers_serve_operator,
	.main_mail = &main_mail,
	.reload = reload,
};
static ev_timer beat_timer;
static ev_timer drain_timer;
static int64_t drain_until;

/* The disk tier only counts its troubles; an operator should hear of them. */
static void report_disk(void)
{
	static uint64_t reported;
	static int64_t quiet_until;
	struct disk_stats disk;

	if (clock_ticks() < quiet_until || !store_get_disk_stats(&disk) ||
	    disk.io_errors + disk.full + disk.damaged == reported)
		return;
	reported = disk.io_errors + disk.full + disk.damaged;
	quiet_until = clock_ticks() + DISK_REPORT_MS;
	log_line("the cache directory has had %" PRIu64 " I/O errors, %" PRIu64
		 " writes with no room and %" PRIu64
		 " damaged records; what is lost is fetched again",
		 disk.io_errors, disk.full, disk.damaged);
}

static void report_directory(void)
{
	static uint64_t fresh_starts;
	static int error;
	const char *path = proxy.config->cache.directory;
	struct disk_stats disk;

	if (!store_get_disk_stats(&disk))
		return;
	if (disk.directory_error && disk.directory_error != error)
		log_line(
			"cannot use the cache directory %s: %s; trying again each second",
			path,
			disk.directory_error == EBUSY ?
				"another tpotd has it" :
				strerror(disk.directory_error));
	if (disk.fresh_starts != fresh_starts)
		log_line(
			"the cache directory %s is a new one, so the disk tier starts again, empty",
			path);
	error = disk.directory_error;
	fresh_starts = disk.fresh_starts;
}

static void on_beat(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	clock_sync();
	saturation_sample(workers_idle_time());
	if (workers_are_turning()) {
		health_note_turn();
		if (!server_is_overloaded(&proxy_server))
			datapath_beat();
	}
	removals_beat();
	https_beat();
	report_disk();
	report_directory();
}

static void on_drain_poll(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
			  UNUSED int events)
{
	if (!proxy_server.count && sites_have_left()) {
		loop_stop();
	} else if (clock_ticks() >= drain_until) {
		log_line("closing %u connections that are still open",
			 proxy_server.count);
		loop_stop();
	}
}

static void on_signal(UNUSED struct ev_loop *ev, ev_io *watcher,
		      UNUSED int events)
{
	struct signalfd_siginfo caught;

	if (read(watcher->fd, &caught, sizeof(caught)) != sizeof(caught))
		return;
	if (caught.ssi_signo == SIGHUP) {
		struct reload_report report = {};

		reload(&report);
		buf_free(&report.needs_restart);
	} else if (drain_until) {
		drain_until = clock_ticks();
	} else {
		log_line("stopping: open connections have %d s to finish",
			 DRAIN_MS / 1000);
		drain_until = clock_ticks() + DRAIN_MS;
		sd_notify(0, "STOPPING=1");
		health_note_stopping();
		reload_stop();
		datapath_drain();
		/* No lease may be granted once a successor can have our port. */
		sites_leave();
		refresh_leave();
		peers_set_serving(false);
		workers_drain();
		timer_start(&drain_timer, DRAIN_POLL_MS);
	}
}

/* Before any thread starts, so that all inherit the mask. */
static int catch_signals(void)
{
	sigset_t set;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	sigemptyset(&set);
	sigaddset(&set, SIGHUP);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &set, NULL);
	return signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
}

static void raise_descriptor_limit(void)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = files.rlim_max;
	setrlimit(RLIMIT_NOFILE, &files);
}

static void serve(int signals)
{
	const struct config_agent *agent = &proxy.config->agent;
	struct task failover;
	ev_io caught;

	health_note_turn();
	peers_set_serving(true);
	log_line("%s is ready, with %u worker%s", agent->name, agent->workers,
		 agent->workers == 1 ? "" : "s");
	sd_notify(0, "READY=1");

	watch_init(&caught, signals, EV_READ, on_signal);
	watch_set(&caught, true);
	timer_init(&drain_timer, on_drain_poll);
	timer_init(&beat_timer, on_beat);
	timer_start(&beat_timer, DATAPATH_BEAT_MS);
	task_init(&failover, this_loop, datapath_follow_failover);
	failover_notify(&failover);
	loop_run();
	failover_notify(NULL);
	task_cancel(&failover);
	watch_set(&caught, false);
}

/* Only a path that the operator chose is worth failing for. */
static bool open_control(const struct config_agent *agent)
{
	int err = control_open(agent->control);

	if (!err)
		return true;
	state_file_disown_runtime();
	if (!agent->control_given &&
	    (err == -ENOENT || err == -EROFS || err == -EACCES)) {
		log_line(
			"running without a control socket; to use tpotctl, set [agent] control to a path that this user may write");
		return true;
	}
	log_line(
		"cannot open the control socket %s: %s%s", agent->control,
		err == -EADDRINUSE ? "another agent or file is there" :
				     strerror(-err),
		agent->control_given ?
			"" :
			"; tpotctl will not reach this agent unless [agent] control is set");
	return !agent->control_given;
}

static bool run_threads(const char *path, const struct config *config,
			int signals)
{
	bool is_up;

	info.started = clock_ticks();
	jobs_set_clients(&proxy_server.count);
	mailbox_open(&main_mail);
	dns_start();
	is_up = open_control(&config->agent) && removals_start() &&
		merge_start() && verifiers_start(config->agent.workers) &&
		deltas_start(config->agent.workers) && peers_start() &&
		channels_start() && web_start(&info) && workers_start() &&
		reload_start(path, config) && control_start(&info);
	if (is_up)
		serve(signals);

	reload_stop();
	mailbox_close(&main_mail);
	web_stop();
	admin_stop();
	workers_stop();
	control_stop();
	channels_stop();
	peers_stop();
	deltas_stop();
	verifiers_stop();
	merge_stop();
	removals_stop();
	control_close();
	logfile_stop();
	datapath_stop();
	parent_probes_stop();
	dns_stop();
	bans_free();
	listeners_free();
	https_stop();
	return is_up;
}

bool agent_run(const char *path, const struct config *config)
{
	const struct config_cache *cache = &config->cache;
	int signals = catch_signals();
	char error[DISK_ERROR_MAX];
	struct loop loop;
	bool has_served;

	alloc_start();
	raise_descriptor_limit();
	if (signals < 0 || loop_init(&loop)) {
		log_line("cannot start: %s", strerror(errno));
		return false;
	}
	loop_enter(&loop);
	clock_sync();
	proxy_configure(config);
	has_served = store_start(cache->memory, cache->directory, cache->disk,
				 error);
	if (has_served) {
		has_served = run_threads(path, config, signals);
		store_stop();
	} else {
		log_line("%s", error);
	}
	proxy_unconfigure();
	loop_leave();
	loop_destroy(&loop);
	close(signals);
	return has_served;
}
