// SPDX-License-Identifier: GPL-2.0-or-later
#include <jansson.h>

#include "control/commands.h"
#include "control/figures.h"
#include "control/describe.h"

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

static const struct {
	const char *name;
	json_t *(*run)(struct call *call);
} commands[] = {
	{ "show", command_show },
	{ "stats", stats },
	{ "object", command_object },
	{ "purge", command_purge },
	{ "publish", command_publish },
	{ "subscriptions", command_subscriptions },
	{ "path", command_path },
	{ "broadcast", command_broadcast },
	{ "reload", command_reload },
	{ "http", become_http },
};

static json_t *dispatch(struct call *call)
{
	struct str name = json_text(json_object_get(call->request, "command"));

	if (!name.len)
		return call_refuse(
			call,
			"a request is a JSON object with a command, on one line");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (str_equal(name, str_from(commands[i].name)))
			return commands[i].run(call);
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

struct sequel commands_answer(const struct agent_info *info, struct str line,
			      struct buf *out)
{
	struct call call = {
		.info = info,
		.request = json_loadb(line.p, line.len, 0, NULL),
		.error = NULL,
	};
	json_t *result = dispatch(&call);

	if (!call.pending)
		commands_put_reply(out, result, call.error);
	json_decref(call.request);
	return (struct sequel){ call.pending, call.is_http };
}
