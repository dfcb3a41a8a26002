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
#include "channel/sites.h"
#include "control/admin.h"
#include "control/server.h"
#include "control/web.h"
#include "datapath.h"
#include "delta/delta.h"
#include "drain.h"
#include "https.h"
#include "io/dns.h"
#include "io/inherit.h"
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
#include "restart/predecessors.h"
#include "restart/protocol.h"
#include "restarting.h"
#include "server/health.h"
#include "server/saturation.h"
#include "server/server.h"
#include "store/store.h"
#include "takeover.h"
#include "upstream/failover.h"
#include "upstream/parent/probe.h"
#include "workers.h"

#define DISK_REPORT_MS 60000

static void reload_agent(struct reload_report *report);

static struct mailbox main_mail = MAILBOX_INIT;
static struct agent_info info = {
	.visit_listeners = listeners_visit,
	.serve_operator = workers_serve_operator,
	.main_mail = &main_mail,
	.reload = reload_agent,
	.restart = restart,
	.visit_draining = predecessors_visit,
};
static ev_timer beat_timer;
static bool has_hangup;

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

static void follow_hangup(void);

static void end_reload(struct reload_report *report)
{
	predecessors_tell(MSG_REOPEN_LOG, 0);
	if (report->done)
		task_post(report->done);
	else
		buf_free(&report->needs_restart);
	mailbox_hold(&main_mail, false);
	follow_hangup();
}

static void reload_agent(struct reload_report *report)
{
	if (restart_is_under_way() || restart_has_handed_over()) {
		snprintf(report->error, sizeof(report->error),
			 "a restart is under way");
		task_post(report->done);
		return;
	}
	predecessors_doubt_leases();
	/* Further reloads and restarts wait their turn. */
	mailbox_hold(&main_mail, true);
	reload(report, end_reload);
}

/* During a restart it waits to see which process it is for. */
static void follow_hangup(void)
{
	static struct reload_report report;

	if (!has_hangup || restart_is_under_way() || reload_is_under_way())
		return;
	has_hangup = false;
	report = (struct reload_report){};
	if (restart_has_handed_over())
		restart_pass_reload();
	else
		reload_agent(&report);
}

static void on_hangup(void)
{
	has_hangup = true;
	follow_hangup();
}

static void on_handed_over(unsigned int drain_ms)
{
	drain_after_restart(drain_ms);
	follow_hangup();
}

static void on_signal(UNUSED struct ev_loop *ev, ev_io *watcher,
		      UNUSED int events)
{
	struct signalfd_siginfo caught;
	static bool was_told_to_stop;

	if (read(watcher->fd, &caught, sizeof(caught)) != sizeof(caught))
		return;
	if (caught.ssi_signo == SIGCHLD) {
		restart_reap();
	} else if (caught.ssi_signo == SIGHUP) {
		on_hangup();
	} else {
		restart_pass_stop(was_told_to_stop);
		drain_to_stop(was_told_to_stop);
		was_told_to_stop = true;
	}
}

static const struct restart_hooks restart_hooks = {
	.mail = &main_mail,
	.drain = on_handed_over,
	.resume = follow_hangup,
	.stop = drain_to_stop,
};

static const struct predecessor_hooks predecessor_hooks = {
	.reload = on_hangup,
	.stop = drain_to_stop,
};

/* Before any thread starts, so that all inherit the mask. */
static int catch_signals(void)
{
	sigset_t set;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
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

static void serve(void)
{
	const struct config_agent *agent = &proxy.config->agent;
	struct task failover;

	peers_set_serving(true);
	log_line("%s is ready, with %u worker%s", agent->name, agent->workers,
		 agent->workers == 1 ? "" : "s");
	sd_notify(0, "READY=1");

	control_listen();
	takeover_finish();
	predecessors_listen(&predecessor_hooks);
	timer_init(&beat_timer, on_beat);
	timer_start(&beat_timer, DATAPATH_BEAT_MS);
	task_init(&failover, this_loop, datapath_follow_failover);
	failover_notify(&failover);
	loop_run();
	failover_notify(NULL);
	task_cancel(&failover);
	timer_stop(&beat_timer);
	predecessors_listen(NULL);
	drain_end();
	restart_end();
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

static bool run_threads(const char *path, const struct config *config)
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
		control_start(&info) && reload_start(path, config);
	if (is_up)
		serve();
	else
		takeover_fail();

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
	predecessors_free();
	logfile_stop();
	datapath_stop();
	parent_probes_stop();
	dns_stop();
	bans_free();
	listeners_free();
	https_stop();
	return is_up;
}

static bool start_store(const struct config_cache *cache)
{
	char error[DISK_ERROR_MAX];
	int directory;

	if (!takeover_begin(&directory))
		return false;
	if (takeover_is_heir() ?
		    store_start_frozen(cache->memory, cache->directory,
				       cache->disk, directory, error) :
		    store_start(cache->memory, cache->directory, cache->disk,
				error))
		return true;
	log_line("%s", error);
	return false;
}

bool agent_run(const char *path, const struct config *config)
{
	int signals = catch_signals();
	struct loop loop;
	bool has_served;
	ev_io caught;

	alloc_start();
	raise_descriptor_limit();
	if (signals < 0 || loop_init(&loop)) {
		log_line("cannot start: %s", strerror(errno));
		return false;
	}
	loop_enter(&loop);
	watch_init(&caught, signals, EV_READ, on_signal);
	watch_set(&caught, true);
	restart_init(&restart_hooks);
	clock_sync();
	proxy_configure(config);
	has_served = start_store(&config->cache);
	if (has_served) {
		has_served = run_threads(path, config);
		store_stop();
	} else {
		takeover_fail();
	}
	inherit_free();
	proxy_unconfigure();
	has_served &= restart_wait();
	watch_set(&caught, false);
	loop_leave();
	loop_destroy(&loop);
	close(signals);
	return has_served;
}
