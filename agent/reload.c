// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log.h"
#include "base/stats.h"
#include "cache/refresh.h"
#include "control/admin.h"
#include "control/web.h"
#include "datapath.h"
#include "https.h"
#include "io/addr.h"
#include "io/descriptors.h"
#include "io/loop.h"
#include "io/socket.h"
#include "listeners.h"
#include "log/logfile.h"
#include "peers/peers.h"
#include "publishing.h"
#include "reload.h"
#include "request/backends.h"
#include "request/settings.h"
#include "server/health.h"
#include "server/server.h"
#include "takeover.h"
#include "upstream/parent/probe.h"
#include "workers.h"

/* A listener with one socket. */
struct service_port {
	int fd;
	bool moves;
};

/* What a config needs, opened before anything is changed. */
struct preparation {
	int log;
	struct service_port metrics;
	struct service_port admin;
};

static const char *config_path;

/* A reload that waits for its new watch directories to be scanned. */
static struct {
	struct config *config; /* NULL if there is none */
	struct reload_report *report;
	void (*ended)(struct reload_report *report);
	struct task scanned;
} pending;

static bool open_log(const struct config_agent *agent, int *fd, char *error)
{
	*fd = agent->access_log ? logfile_open(agent->access_log) : -1;
	if (*fd >= 0 || !agent->access_log)
		return true;
	snprintf(error, CONFIG_ERROR_MAX,
		 "cannot open the access log %.500s: %s", agent->access_log,
		 *fd == -ENXIO ? "nothing reads that pipe" : strerror(-*fd));
	return false;
}

/* @last is NULL at the start. */
static bool open_port(const union addr *wanted, const union addr *last,
		      struct service_port *port, char *error)
{
	union addr addr;

	port->moves = !last || !addr_equal(last, wanted);
	if (!port->moves || !wanted->sa.sa_family)
		return true;
	addr_set(&addr, &wanted->sa);
	/* Our own socket may be all that is on that port. */
	port->fd = last && last->in.sin_port == wanted->in.sin_port ?
			   0 :
			   socket_check_free(&addr);
	if (!port->fd)
		port->fd = socket_listen(&addr);
	if (port->fd < 0)
		socket_explain_listen(error, CONFIG_ERROR_MAX, &addr, port->fd);
	return port->fd >= 0;
}

static bool open_services(const struct config_agent *agent,
			  struct preparation *ready, char *error)
{
	const struct config_agent *last = &proxy.live->agent;
	bool is_first = agent == &proxy.config->agent;

	if (agent->admin.sa.sa_family && !admin_start()) {
		snprintf(error, CONFIG_ERROR_MAX,
			 "cannot start a thread for the admin listener");
		return false;
	}
	return open_port(&agent->metrics, is_first ? NULL : &last->metrics,
			 &ready->metrics, error) &&
	       open_port(&agent->admin, is_first ? NULL : &last->admin,
			 &ready->admin, error);
}

static void abandon(const struct preparation *ready)
{
	listeners_abort();
	publishing_abort();
	if (ready->log >= 0)
		close(ready->log);
	if (ready->metrics.fd >= 0)
		close(ready->metrics.fd);
	if (ready->admin.fd >= 0)
		close(ready->admin.fd);
}

static bool prepare(const struct config *config, struct preparation *ready,
		    char *error)
{
	bool is_scanned = config == pending.config;

	*ready = (struct preparation){ .log = -1,
				       .metrics.fd = -1,
				       .admin.fd = -1 };
	if (listeners_prepare(config, error) &&
	    open_services(&config->agent, ready, error) &&
	    open_log(&config->agent, &ready->log, error) &&
	    https_prepare(config, error) &&
	    (is_scanned || publishing_prepare(config, error)) &&
	    takeover_datapath(error) && datapath_apply(config, error))
		return true;
	abandon(ready);
	return false;
}

/* A quarter of the free descriptors is kept for upstream and the disk. */
static unsigned int connection_limit(const struct config_agent *agent)
{
	unsigned int workers = proxy.config->agent.workers;
	unsigned int files = descriptors_review(), own = 20 + 3 * workers;

	for_each_binding(binding)
		own += binding->listener.is_closed ? 0 : workers;
	if (files < own + 4)
		return 1;
	return MIN((files - own) / 4 * 3, agent->max_connections);
}

static void commit(const struct preparation *ready)
{
	parent_probes_commit();
	https_commit();
	listeners_commit();
	proxy_server.limit = connection_limit(&proxy.live->agent);
	socket_set_keepalive(proxy.live->agent.idle_timeout_ms);
	logfile_switch(ready->log);
	if (ready->metrics.moves)
		web_listen(ready->metrics.fd);
	if (ready->admin.moves)
		admin_listen(ready->admin.fd);
	workers_review();
	listeners_prune();
}

bool reload_start(const char *path, const struct config *config)
{
	char error[CONFIG_ERROR_MAX];
	struct preparation ready;

	if (!prepare(config, &ready, error)) {
		log_line("%s", error);
		return false;
	}
	if (!takeover_commit()) {
		abandon(&ready);
		return false;
	}
	peers_begin();
	publishing_commit(config);
	/* Health checks have been waiting, and in a restart none may fail. */
	health_note_turn();
	commit(&ready);
	config_path = path;
	return true;
}

static void needs_restart(const char *setting, void *report)
{
	struct buf *settings = &((struct reload_report *)report)->needs_restart;

	log_line("%s has changed, and that takes a restart", setting);
	buf_printf(settings, "%s\n", setting);
}

void reload_reopen_log(void)
{
	char error[CONFIG_ERROR_MAX];
	int fd;

	if (open_log(&proxy.live->agent, &fd, error))
		logfile_switch(fd);
}

static void refuse(struct reload_report *report)
{
	stat_inc(STAT_reloads_refused);
	log_line("%s; the old settings stay in force", report->error);
	/* This may be how logrotate asks for a new file. */
	reload_reopen_log();
}

static void apply(struct config *config, const struct preparation *ready,
		  struct reload_report *report)
{
	const struct config *last = proxy.live;

	proxy_name_sites(config);
	publishing_commit(config);
	backends_inherit(config, last);
	proxy_reconfigure(config);
	commit(ready);
	publishing_review(last);
	refresh_review();
	config_compare(proxy.config, config, needs_restart, report);
	stat_inc(STAT_reloads);
	log_line("reloaded %s", config_path);
}

static void on_scanned(UNUSED struct task *task)
{
	struct reload_report *report = pending.report;
	struct preparation ready;

	if (report->error[0])
		publishing_abort();
	if (!report->error[0] &&
	    prepare(pending.config, &ready, report->error)) {
		apply(pending.config, &ready, report);
	} else {
		config_free(pending.config);
		refuse(report);
	}
	pending.config = NULL;
	sd_notify(0, "READY=1");
	pending.ended(report);
}

static void say_stopping(struct reload_report *report)
{
	snprintf(report->error, sizeof(report->error), "the agent is stopping");
}

void reload(struct reload_report *report,
	    void (*ended)(struct reload_report *report))
{
	assert(!pending.config);
	if (!config_path) {
		say_stopping(report);
		ended(report);
		return;
	}
	sd_notify(0, "RELOADING=1");
	pending.config = config_load(config_path, report->error);
	if (!pending.config) {
		refuse(report);
		sd_notify(0, "READY=1");
		ended(report);
		return;
	}
	pending.report = report;
	pending.ended = ended;
	task_init(&pending.scanned, this_loop, on_scanned);
	publishing_start_preparing(pending.config, report->error,
				   &pending.scanned);
}

bool reload_is_under_way(void)
{
	return pending.config;
}

void reload_stop(void)
{
	config_path = NULL;
	if (!pending.config)
		return;
	publishing_abort();
	task_cancel(&pending.scanned);
	config_free(pending.config);
	pending.config = NULL;
	say_stopping(pending.report);
	pending.ended(pending.report);
}
