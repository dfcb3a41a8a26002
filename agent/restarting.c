// SPDX-License-Identifier: GPL-2.0-or-later
#include "restarting.h"

#include <malloc.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log.h"
#include "cache/refresh.h"
#include "channel/recall.h"
#include "channel/sites.h"
#include "control/admin.h"
#include "control/server.h"
#include "control/web.h"
#include "datapath.h"
#include "io/inherit.h"
#include "listeners.h"
#include "peers/peers.h"
#include "publishing.h"
#include "reload.h"
#include "removal/board.h"
#include "removal/journal.h"
#include "restart/launch.h"
#include "restart/predecessors.h"
#include "restart/protocol.h"
#include "restart/successor.h"
#include "restart/supervisor.h"
#include "store/store.h"
#include "takeover.h"
#include "workers.h"

/* For the new process to read its settings, and then to start. */
#define HELLO_MS 15000
#define START_MS 60000
#define FREEZE_POLL_MS 2
/* Children have so long to give their leases back, and then go to the new one. */
#define RECALL_MS 1000

enum stage {
	STAGE_IDLE,
	STAGE_LAUNCHED,
	STAGE_STARTING, /* it has said hello; the disk and journals are frozen */
	STAGE_HANDED_OVER,
};

static const struct restart_hooks *hooks;
static enum stage stage;
static bool is_refusing;
static bool has_ended;
static struct restart_report *waiting; /* until it is told */
static struct launch launch;
static ev_timer deadline, freeze_poll, recall_timer;
static struct task recalled;
static bool is_recalling;

/* The new process, or after that the one that serves, and how it has ended. */
static pid_t heir;
static bool is_reaped;
static int heir_status;

static void tell(void)
{
	if (waiting)
		task_post(waiting->done);
	waiting = NULL;
}

/* The first cause counts. */
static __printf(1, 2) void blame(const char *format, ...)
{
	va_list args;

	if (!waiting || waiting->error[0])
		return;
	va_start(args, format);
	vsnprintf(waiting->error, sizeof(waiting->error), format, args);
	va_end(args);
}

static void blame_status(void)
{
	const char *program = launch_program();

	if (is_reaped && WIFSIGNALED(heir_status))
		blame("%s ended with the signal \"%s\"", program,
		      strsignal(WTERMSIG(heir_status)));
	else if (is_reaped)
		blame("%s ended with status %d", program,
		      WEXITSTATUS(heir_status));
	else
		blame("%s ended as it was starting", program);
}

static void follow(pid_t pid)
{
	heir = pid;
	is_reaped = false;
}

/* Its socket has closed, or it has been given nothing, so it can do no harm. */
static void resume(void)
{
	char line[LOG_LINE_MAX];

	launch_read_errors(&launch, line);
	if (line[0])
		blame("%s", line);
	blame_status();
	timer_stop(&deadline);
	timer_stop(&freeze_poll);
	ipc_close(&successor);
	if (stage == STAGE_STARTING) {
		datapath_reclaim();
		store_thaw();
		journals_set_mode(JOURNAL_WRITING);
		successor_forget();
	}
	stage = STAGE_IDLE;
	log_line("the restart has failed, and this process goes on: %s",
		 waiting->error);
	tell();
	hooks->resume();
}

static void kill_heir(void)
{
	if (!is_reaped)
		kill(heir, SIGKILL);
	kill(-launch.pid, SIGKILL);
	if (stage == STAGE_LAUNCHED)
		resume();
}

static void on_deadline(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
			UNUSED int events)
{
	blame("%s did not start in %d s, and was killed", launch_program(),
	      (stage == STAGE_LAUNCHED ? HELLO_MS : START_MS) / 1000);
	kill_heir();
}

static void send_fd(enum restart_message kind, int fd)
{
	ipc_send(&successor, (struct ipc_message){ .kind = kind, .fd = fd });
}

static void send_socket(int fd)
{
	send_fd(MSG_SOCKET, fd);
}

static void on_freeze_poll(UNUSED struct ev_loop *ev, ev_timer *timer,
			   UNUSED int events)
{
	if (!store_is_frozen())
		return;
	timer_stop(timer);
	journals_set_mode(JOURNAL_FROZEN);
	send_fd(MSG_FROZEN, store_get_directory());
}

static void take_hello(pid_t pid)
{
	char line[LOG_LINE_MAX];

	launch_read_errors(&launch, line);
	stage = STAGE_STARTING;
	follow(pid);
	timer_start(&deadline, START_MS);
	ipc_send(&successor, (struct ipc_message){ MSG_STDERR, getpgrp(),
						   STDERR_FILENO, STR("") });
	ipc_send(&successor,
		 (struct ipc_message){ MSG_PROGRAM, 0, -1,
				       str_from(launch_program()) });
	inherit_visit_offered(send_socket);
	ipc_say(&successor, MSG_PORTS,
		(uint32_t)intercept_ports.offered << 16 |
			intercept_ports.plain);
	send_fd(MSG_BOARD, board_share());

	successor_keep_removals();
	store_freeze();
	timer_start(&freeze_poll, FREEZE_POLL_MS);
}

static void lend_datapath(void)
{
	struct datapath_loan loan;

	datapath_lend(&loan);
	ipc_send(&successor, (struct ipc_message){ MSG_MODULE, loan.uses_module,
						   loan.module, STR("") });
	ipc_send(&successor,
		 (struct ipc_message){
			 MSG_TABLES, 0, loan.tables_fd,
			 str_make(&loan.tables, sizeof(loan.tables)) });
}

static void on_recall_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			   UNUSED int events)
{
	timer_stop(timer);
	sites_leave();
}

static void on_recalled(UNUSED struct task *task)
{
	is_recalling = false;
	ipc_say(&successor, MSG_NO_LEASES, 0);
	timer_start(&recall_timer, 0);
}

/* All that could make a copy stale, or speak for the agent, ends before GO. */
static void hand_over(unsigned int drain_ms)
{
	uint32_t lease_ms;

	stage = STAGE_HANDED_OVER;
	timer_stop(&deadline);
	reload_stop();
	board_heed();
	is_recalling = sites_recall(&recalled, &lease_ms);
	timer_start(&recall_timer, RECALL_MS);
	peers_hand_over();
	datapath_stop();
	workers_drain(true);
	web_close_listener();
	admin_listen(-1);
	control_hand_over();

	sd_notifyf(0, "MAINPID=%d", heir);
	predecessors_pass(&successor, heir);
	successor_relay_changes();
	ipc_say(&successor, MSG_LEASE, lease_ms);
	ipc_say(&successor, MSG_GO, getpid());
	successor_send();
	store_detach();
	journals_set_mode(JOURNAL_DETACHED);
	publishing_end();
	refresh_leave();
	log_line("process %d has taken over; process %d finishes its transfers",
		 heir, getpid());
	hooks->drain(drain_ms);
}

static void hear_starting(const struct ipc_message *message)
{
	if (!message && stage == STAGE_LAUNCHED && !is_reaped)
		return; /* its status is on its way */
	if (!message)
		resume();
	else if (waiting->error[0])
		return;
	else if (message->kind == MSG_HELLO && stage == STAGE_LAUNCHED)
		take_hello((pid_t)message->number);
	else if (message->kind == MSG_ASK_DATAPATH)
		lend_datapath();
	else if (message->kind == MSG_FAILED)
		blame("%.*s", (int)message->data.len, message->data.p);
	else if (message->kind == MSG_READY && stage == STAGE_STARTING)
		hand_over(message->number);
}

static void hear_serving(const struct ipc_message *message)
{
	if (!message) {
		blame("the new process ended just after it had taken over");
		tell();
		successor_forget();
		hooks->stop(true);
	} else if (message->kind == MSG_SERVING && waiting) {
		waiting->pid = heir;
		tell();
	} else if (message->kind == MSG_SUCCESSOR) {
		follow((pid_t)message->number);
	} else if (message->kind == MSG_REOPEN_LOG && !has_ended) {
		reload_reopen_log();
	} else if (message->kind == MSG_STOP) {
		hooks->stop(message->number);
	}
}

static void hear(const struct ipc_message *message)
{
	if (stage == STAGE_HANDED_OVER)
		hear_serving(message);
	else
		hear_starting(message);
}

void restart_init(const struct restart_hooks *given)
{
	hooks = given;
	timer_init(&deadline, on_deadline);
	timer_init(&freeze_poll, on_freeze_poll);
	timer_init(&recall_timer, on_recall_over);
	task_init(&recalled, this_loop, on_recalled);
}

/*
 * Under a supervisor, the first process stands in for the one that serves: it
 * passes signals on, and stays until that one ends.
 */
static bool stands_in(void)
{
	return !takeover_is_heir() && supervisor_watches_us();
}

static const char *why_not(void)
{
	if (stage != STAGE_IDLE)
		return "another restart is under way";
	if (is_refusing)
		return "the agent is stopping";
	if (predecessors_count() == PREDECESSORS_MAX)
		return "64 earlier processes are still draining; wait for them, or end some with SIGTERM";
	return NULL;
}

void restart(struct restart_report *report)
{
	const char *refusal = why_not();
	int err;

	if (refusal) {
		snprintf(report->error, sizeof(report->error), "%s", refusal);
		task_post(report->done);
		return;
	}
	waiting = report;
	log_line("restarting: starting %s", launch_program());
	if (stands_in())
		prctl(PR_SET_CHILD_SUBREAPER, 1);
	launch.errors = -1;
	err = board_share();
	if (err >= 0)
		err = launch_start(&launch);
	if (err) {
		blame("cannot run %s: %s", launch_program(), strerror(-err));
		resume();
		return;
	}
	stage = STAGE_LAUNCHED;
	follow(launch.pid);
	successor_open(launch.socket, hooks->mail, hear);
	timer_start(&deadline, HELLO_MS);
}

void restart_refuse(void)
{
	is_refusing = true;
	if (!restart_is_under_way())
		return;
	blame("the agent is stopping");
	kill_heir();
}

bool restart_is_under_way(void)
{
	return stage == STAGE_LAUNCHED || stage == STAGE_STARTING;
}

bool restart_has_handed_over(void)
{
	return stage == STAGE_HANDED_OVER;
}

bool restart_has_news(void)
{
	return (is_recalling && !is_refusing) || waiting ||
	       successor_has_errands();
}

void restart_reap(void)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid != heir)
			continue;
		is_reaped = true;
		heir_status = status;
	}
	/* The one that was launched succeeds when it leaves a child to go on. */
	if (stage == STAGE_LAUNCHED && is_reaped &&
	    (heir_status || successor.fd < 0))
		kill_heir();
}

void restart_pass_reload(void)
{
	ipc_say(&successor, MSG_RELOAD, 0);
	if (!has_ended)
		reload_reopen_log();
}

void restart_pass_stop(bool at_once)
{
	if (stage == STAGE_HANDED_OVER && stands_in())
		ipc_say(&successor, MSG_STOP, at_once);
}

void restart_end(void)
{
	has_ended = true;
	restart_refuse();
	if (restart_is_under_way())
		resume();
	timer_stop(&recall_timer);
	successor_forget();
	waiting = NULL;
}

bool restart_wait(void)
{
	task_cancel(&recalled);
	if (stage != STAGE_HANDED_OVER || !stands_in()) {
		ipc_close(&successor);
		return true;
	}
	prctl(PR_SET_NAME, "tpotd-wait");
	malloc_trim(0);
	ipc_say(&successor, MSG_DRAINED, 0);
	while (successor.fd >= 0)
		loop_run();
	if (!is_reaped)
		is_reaped = waitpid(heir, &heir_status, 0) == heir;
	if (is_reaped && !heir_status)
		return true;
	log_line("process %d, which served last, has failed", heir);
	return false;
}
