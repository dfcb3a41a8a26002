// SPDX-License-Identifier: GPL-2.0-or-later
/* The restart command, which the main thread carries out. */
#include <unistd.h>

#include "base/alloc.h"
#include "control/call.h"
#include "io/mailbox.h"

struct restarting {
	struct pending pending;
	struct message message;
	const struct agent_info *info;
	struct restart_report report;
	char error[CONFIG_ERROR_MAX + 80];
};

static void carry_out(struct message *message)
{
	struct restarting *restarting =
		container_of(message, struct restarting, message);

	restarting->info->restart(&restarting->report);
}

static json_t *conclude(struct pending *pending, const char **error)
{
	struct restarting *restarting =
		container_of(pending, struct restarting, pending);

	if (!restarting->report.error[0])
		return json_pack("{si si}", "pid", restarting->report.pid,
				 "old_pid", getpid());
	snprintf(restarting->error, sizeof(restarting->error),
		 "not restarted: %s", restarting->report.error);
	*error = restarting->error;
	return NULL;
}

json_t *command_restart(struct call *call)
{
	struct restarting *restarting = must_zalloc(sizeof(*restarting));

	restarting->info = call->info;
	restarting->report.done = &restarting->pending.task;
	if (pending_start(call, &restarting->pending, conclude))
		mailbox_post(call->info->main_mail, &restarting->message,
			     carry_out);
	else
		free(restarting);
	return NULL;
}
