// SPDX-License-Identifier: GPL-2.0-or-later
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

/* The bound of the bucket that holds the time at @percent of @count. */
static void print_quantile(const json_t *buckets, json_int_t count, int percent)
{
	json_int_t so_far = 0, bound = 0;
	json_t *bucket;
	size_t i;

	json_array_foreach(buckets, i, bucket) {
		json_t *up_to = json_object_get(bucket, "up_to_us");

		so_far += json_integer_value(json_object_get(bucket, "count"));
		if (json_is_integer(up_to))
			bound = json_integer_value(up_to);
		if ((double)so_far < (double)count * percent / 100)
			continue;
		printf("; %d%% %s %g ms", percent,
		       json_is_integer(up_to) ? "within" : "reach past",
		       (double)bound / 1000);
		break;
	}
}

static json_t *histograms_of(const json_t *list)
{
	json_t *object = list ? must(json_object()) : NULL, *buckets, *total,
	       *entry;
	const char *name;
	size_t i;

	json_array_foreach(list, i, entry) {
		if (!json_unpack(entry, "{ss so so}", "name", &name, "buckets",
				 &buckets, "total_us", &total))
			json_object_set_new(object, name,
					    json_pack("{sO sO}", "total_us",
						      total, "buckets",
						      buckets));
	}
	if (json_object_size(object))
		return object;
	json_decref(object);
	return NULL;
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
		json_t *buckets = json_object_get(entry, "buckets");

		if (!unpack(entry, &c) || (!c.value && !all))
			continue;
		text_print(stdout, "  %-*s  %*lld  %s", name_width, c.name,
			   value_width, c.value, c.help);
		if (c.value) {
			print_quantile(buckets, c.value, 50);
			print_quantile(buckets, c.value, 99);
		}
		putchar('\n');
	}
}

int cmd_stats(const struct ctl *ctl)
{
	json_t *module = must(json_array());
	struct agent_reply agent;
	int status, err;

	err = ctl->remote ? -TPOT_ENOMODULE :
			    tpot_stats_dump(ctl->module, add_stat, module);
	agent_ask(ctl, "stats", JSON_ARRAY, &agent);

	if (ctl->json) {
		print_json(json_pack("{so* so* so*}", "module",
				     by_name(err ? NULL : module), "agent",
				     by_name(agent.result), "histograms",
				     histograms_of(agent.result)));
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
