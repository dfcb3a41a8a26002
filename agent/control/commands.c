// SPDX-License-Identifier: GPL-2.0-or-later
#include <jansson.h>

#include "base/stats.h"
#include "control/caller.h"
#include "control/commands.h"
#include "control/figures.h"
#include "control/describe.h"
#include "control/traffic.h"

static json_t *stats(UNUSED struct call *call)
{
	return figures_describe();
}

/* Once answered, the caller is a forward proxy's client, for any site's URL too. */
static json_t *become_http(struct call *call)
{
	call->is_http = true;
	return json_object();
}

/* Who may run a command from another host. */
enum audience {
	LOCAL_ONLY,
	ADMINS,
	ADMINS_AND_PUBLISHERS,
};

static const struct command {
	const char *name;
	json_t *(*run)(struct call *call);
	enum audience audience;
} commands[] = {
	{ "show", command_show, ADMINS },
	{ "stats", stats, ADMINS },
	{ "traffic", command_traffic, ADMINS },
	{ "object", command_object, ADMINS },
	{ "list", command_list, ADMINS },
	{ "purge", command_purge, ADMINS },
	{ "publish", command_publish, ADMINS_AND_PUBLISHERS },
	{ "subscriptions", command_subscriptions, ADMINS },
	{ "path", command_path, ADMINS },
	{ "broadcast", command_broadcast, ADMINS },
	{ "reload", command_reload, ADMINS },
	{ "restart", command_restart, ADMINS },
	{ "http", become_http, LOCAL_ONLY },
};

static json_t *run_if_allowed(const struct command *command, struct call *call)
{
	const struct caller *caller = call->caller;

	if (caller && caller->grants.role != ROLE_ADMIN &&
	    command->audience != ADMINS_AND_PUBLISHERS)
		call->error =
			"not allowed: this identity may only publish; use one that was issued with --admin";
	else if (caller && command->audience == LOCAL_ONLY)
		call->error =
			"not allowed: this command is only for the agent's own host";
	else
		return command->run(call);
	stat_inc(STAT_admin_refused);
	return NULL;
}

static json_t *dispatch(struct call *call)
{
	struct str name = json_text(json_object_get(call->request, "command"));

	caller_log_request(call->caller, call->request);
	if (!name.len)
		return call_refuse(
			call,
			"a request is a JSON object with a command, on one line");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (str_equal(name, str_from(commands[i].name)))
			return run_if_allowed(&commands[i], call);
	return call_refuse(
		call,
		"this agent has no such command; restart it if it is older than tpotctl");
}

void commands_put_reply(struct buf *out, json_t *result, const char *error)
{
	json_t *reply =
		result ? json_pack("{so}", "result", result) :
			 json_pack("{so}", "error",
				   json_of_text(str_from(
					   error ? error : "out of memory")));

	json_put(out, reply);
	buf_add_char(out, '\n');
	json_decref(reply);
}

struct sequel commands_answer(const struct agent_info *info,
			      const struct caller *caller, struct str line,
			      struct buf *out)
{
	struct call call = {
		.info = info,
		.caller = caller,
		.request = json_loadb(line.p, line.len, 0, NULL),
		.error = NULL,
	};
	json_t *result = dispatch(&call);

	if (!result)
		caller_log_error(caller, call.error);
	if (!call.pending)
		commands_put_reply(out, result, call.error);
	json_decref(call.request);
	return (struct sequel){ call.pending, call.is_http };
}
