// SPDX-License-Identifier: GPL-2.0-or-later
/* The reload command, which the main thread carries out. */
#include "base/alloc.h"
#include "control/call.h"
#include "io/mailbox.h"

struct reloading {
	struct pending pending;
	struct message message;
	const struct agent_info *info;
	struct reload_report report;
	char error[CONFIG_ERROR_MAX + 80];
};

static void carry_out(struct message *message)
{
	struct reloading *reloading =
		container_of(message, struct reloading, message);

	reloading->info->reload(&reloading->report);
}

static json_t *conclude(struct pending *pending, const char **error)
{
	struct reloading *reloading =
		container_of(pending, struct reloading, pending);
	struct str lines = buf_str(&reloading->report.needs_restart);
	json_t *settings;

	if (reloading->report.error[0]) {
		snprintf(
			reloading->error, sizeof(reloading->error),
			"%s; the old settings stay in force, so mend that and reload again",
			reloading->report.error);
		*error = reloading->error;
		return NULL;
	}
	settings = json_array();
	while (lines.len)
		json_array_append_new(settings,
				      json_of_text(str_cut(&lines, '\n')));
	buf_free(&reloading->report.needs_restart);
	return json_pack("{so}", "needs_restart", settings);
}

json_t *command_reload(struct call *call)
{
	struct reloading *reloading = must_zalloc(sizeof(*reloading));

	reloading->info = call->info;
	reloading->report.done = &reloading->pending.task;
	if (pending_start(call, &reloading->pending, conclude))
		mailbox_post(call->info->main_mail, &reloading->message,
			     carry_out);
	else
		free(reloading);
	return NULL;
}
