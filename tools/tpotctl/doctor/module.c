// SPDX-License-Identifier: GPL-2.0-or-later
/* Checks on what the module and the agent say of themselves. */

#include <string.h>

#include "doctor.h"

#define PATHS_NAMED 8

static int on_stat(const struct tpot_stat *stat, void *found)
{
	*(bool *)found |= !strcmp(stat->name, "pass_private");
	return 0;
}

/* An upgrade leaves the old module loaded. */
static bool is_too_old(struct doctor *d)
{
	bool found = false;

	return !tpot_stats_dump(d->ctl->module, on_stat, &found) && !found;
}

void check_module(struct doctor *d)
{
	if (d->module_err == -TPOT_ENOMODULE && d->only_listens)
		return;
	if (d->module_err == -TPOT_ENOMODULE)
		report(d, broken_if(!d->plain && !d->shown.denied),
		       "modprobe tpot; if it is not found, build it for this kernel with 'make kmod'",
		       "the tpot module is not loaded, so agents can't find each other");
	else if (d->module_err)
		report_unread(d, "the module", d->module_err);
	else if (is_too_old(d))
		report(d, BROKEN, "rmmod tpot && modprobe tpot",
		       "the loaded module is an old one, which takes connections to private servers, so the agent won't use it");
}

void check_settings(struct doctor *d)
{
	if (d->module_err)
		return;
	if (!d->proxy && !d->source && !d->gateway)
		report(d, WARNING, "start tpotd, or use 'tpotctl set'",
		       "the module has no role in this network namespace");
	if (!d->proxy && tpot_config_number(d->config, TPOT_KEY_LISTENER))
		report(d, WARNING, "tpotctl set ports 80",
		       "listener is set but ports is not, so no offer is taken");
	if (!d->saturated && tpot_config_number(d->config, TPOT_KEY_INVISIBLE))
		report(d, WARNING, "tpotctl set invisible off",
		       "invisible is on, so no offer is taken");
}

void check_heartbeat(struct doctor *d)
{
	if (tpot_config_number(d->config, TPOT_KEY_STALLED))
		report(d, BROKEN, "continue or restart tpotd, and read its log",
		       "the agent's heartbeat is overdue, so new connections go around it");
}

struct tally {
	struct doctor *doctor;
	unsigned int bad;
};

static int on_path(const struct tpot_flow *path, void *arg)
{
	struct tally *tally = arg;
	char proxy[TPOT_STRLEN];
	struct doctor *d = tally->doctor;

	if (path->state == TPOT_FLOW_OPEN || ++tally->bad > PATHS_NAMED)
		return 0;

	tpot_prefix_format(&path->proxy, proxy);
	if (path->state == TPOT_FLOW_STALLED)
		report(d, WARNING, "run 'tpotctl doctor' on that host",
		       "the agent at %s has stalled", proxy);
	else
		report(d, BROKEN,
		       fix("route %s, and let IP protocol %d or UDP port %u pass both ways; 'tpot-trace' shows how far probes get",
			   proxy, path->proxy.family == AF_INET ? 4 : 41,
			   udp_port(d)),
		       "the path to the proxy %s is cut, so connections go around it",
		       proxy);
	return 0;
}

void check_paths(struct doctor *d)
{
	struct tally tally = { .doctor = d };
	int err;

	if (d->module_err)
		return;
	err = tpot_paths_dump(d->ctl->module, on_path, &tally);
	if (err)
		report_unread(d, "the module's paths", err);
	if (tally.bad > PATHS_NAMED)
		report(d, WARNING, "see 'tpotctl paths'",
		       "%u more paths are cut or stalled",
		       tally.bad - PATHS_NAMED);
}

/* An agent that is not on the default socket is no fault. */
void check_agent(struct doctor *d)
{
	const struct agent_reply *reply = &d->shown;
	const char *resource;

	if (!d->agent && (!reply->absent || d->ctl->socket_given))
		report(d, broken_if(!reply->denied), reply->advice, "%s",
		       reply->error);
	resource = json_string_value(
		json_array_get(json_object_get(d->agent, "saturated"), 0));
	d->saturated = resource;
	if (resource)
		report(d, WARNING,
		       "wait for the load to pass, or give it more workers, a faster disk or more descriptors",
		       "the agent's %s is saturated, so new connections go around it",
		       resource);
}
