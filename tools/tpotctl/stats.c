// SPDX-License-Identifier: GPL-2.0
/* tpotctl stats [--all] */

#include <string.h>

#include "agent.h"

struct counter {
	const char *name;
	const char *help;
	json_int_t value;
};

/* The module's counters are put in the form in which the agent sends its own. */
static int add_stat(const struct tpot_stat *stat, void *list)
{
	json_t *entry = json_pack("{ss ss sI}", "name", stat->name, "help",
				  stat->help, "value", (json_int_t)stat->value);

	return json_array_append_new(list, entry) ? -ENOMEM : 0;
}

static bool unpack(json_t *entry, struct counter *counter)
{
	counter->help = "";
	return !json_unpack(entry, "{ss s?s sI}", "name", &counter->name,
			    "help", &counter->help, "value", &counter->value);
}

static json_t *by_name(const json_t *list)
{
	json_t *object = list ? must(json_object()) : NULL;
	struct counter counter;
	json_t *entry;
	size_t i;

	json_array_foreach(list, i, entry) {
		if (unpack(entry, &counter))
			json_object_set_new(object, counter.name,
					    json_integer(counter.value));
	}
	return object;
}

static void print_counters(const char *title, const json_t *list, bool all)
{
	int name_width = 0, value_width = 0;
	struct counter c;
	json_t *entry;
	size_t i;

	json_array_foreach(list, i, entry) {
		int len;

		if (!unpack(entry, &c) || (!c.value && !all))
			continue;
		len = (int)strnlen(c.name, 64);
		name_width = len > name_width ? len : name_width;
		len = snprintf(NULL, 0, "%lld", c.value);
		value_width = len > value_width ? len : value_width;
	}

	printf("%s:%s\n", title, value_width ? "" : " every counter is zero");
	json_array_foreach(list, i, entry) {
		if (unpack(entry, &c) && (c.value || all))
			text_print(stdout, "  %-*s  %*lld  %s\n", name_width,
				   c.name, value_width, c.value, c.help);
	}
}

int cmd_stats(const struct ctl *ctl)
{
	json_t *module = must(json_array());
	struct agent_reply agent;
	int status, err;

	err = tpot_stats_dump(ctl->module, add_stat, module);
	agent_ask(ctl, "stats", JSON_ARRAY, &agent);

	if (ctl->json) {
		print_json(json_pack("{so* so*}", "module",
				     by_name(err ? NULL : module), "agent",
				     by_name(agent.result)));
	} else {
		if (!err)
			print_counters("module", module, ctl->all);
		if (!err && agent.result)
			putchar('\n');
		if (agent.result)
			print_counters("agent", agent.result, ctl->all);
	}

	status = agent_or_module_status(ctl, err, &agent);
	json_decref(agent.result);
	json_decref(module);
	return status;
}
