// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl show */

#include <string.h>

#include "agent.h"
#include "flows.h"
#include "keys.h"

/* A gateway may have thousands; "tpotctl paths" lists them all. */
#define PATHS_SHOWN 8
/* Beyond these, only those that need attention are shown. */
#define CERTIFICATES_SHOWN 8
#define BACKENDS_SHOWN 64

static int add_path(const struct tpot_flow *path, void *paths)
{
	return json_array_append_new(paths, path_to_json(path)) ? -ENOMEM : 0;
}

static int describe_module(struct tpot *tpot, json_t **module)
{
	struct tpot_config *config;
	uint32_t heartbeat;
	json_t *paths;
	int err = tpot_config_get(tpot, &config);

	if (err)
		return err;
	*module = keys_to_json(config);
	heartbeat = tpot_config_number(config, TPOT_KEY_HEARTBEAT);
	if (heartbeat)
		json_object_update_new(
			*module, json_pack("{sf sb}", "heartbeat",
					   heartbeat / 1000.0, "stalled",
					   tpot_config_number(
						   config, TPOT_KEY_STALLED)));
	json_object_set_new(
		*module, "flows",
		json_integer(tpot_config_number(config, TPOT_KEY_FLOWS)));
	tpot_config_free(config);

	/* Paths take privilege, and the rest is worth showing without. */
	paths = must(json_array());
	if (!tpot_paths_dump(tpot, add_path, paths))
		json_object_set(*module, "paths", paths);
	json_decref(paths);
	return 0;
}

static const char *string(const json_t *object, const char *name)
{
	return string_at(object, name, "unknown");
}

static unsigned long long scaled(const json_t *object, const char *name,
				 double scale)
{
	double value = json_number_value(json_object_get(object, name)) * scale;

	return value > 0 && value < 1e19 ? (unsigned long long)(value + 0.5) :
					   0;
}

static void print_paths(const json_t *paths)
{
	const json_t *path;
	size_t i;

	json_array_foreach(paths, i, path) {
		if (i == PATHS_SHOWN) {
			printf("  and %zu more paths: see 'tpotctl paths'\n",
			       json_array_size(paths) - i);
			break;
		}
		printf("  path: %s to %s, %s, %s, %llu ms\n",
		       string(path, "source"), string(path, "proxy"),
		       string(path, "encap"), string(path, "state"),
		       scaled(path, "rtt", 1000));
	}
}

static void print_module(json_t *module)
{
	const char *name;
	json_t *value;
	int keys = 0;

	puts("module: loaded");
	json_object_foreach(module, name, value) {
		const struct key *key = key_find(name);

		if (!key)
			continue;
		keys++;
		if (key->type == KEY_MARK)
			printf("  %s: %#llx\n", name, scaled(module, name, 1));
		else if (key->type == KEY_SWITCH)
			printf("  %s: on\n", name);
		else
			print_field(name, value);
	}
	if (!keys)
		puts("  nothing is set in this network namespace");

	value = json_object_get(module, "stalled");
	if (value)
		puts(json_is_true(value) ?
			     "  heartbeat: overdue, so new connections go around the agent" :
			     "  heartbeat: on time");
	if (keys || scaled(module, "flows", 1))
		print_field("flows", json_object_get(module, "flows"));
	print_paths(json_object_get(module, "paths"));
}

static void print_tier(const json_t *cache, const char *tier,
		       const char *objects, const char *used, const char *limit)
{
	char used_text[TEXT_UNIT_LEN], limit_text[TEXT_UNIT_LEN];
	unsigned long long count = scaled(cache, objects, 1);

	if (json_object_get(cache, limit))
		printf("  %s: %llu object%s, %s of %s\n", tier, count,
		       count == 1 ? "" : "s",
		       text_bytes(scaled(cache, used, 1), used_text),
		       text_bytes(scaled(cache, limit, 1), limit_text));
}

static void print_hosts(const char *label, const json_t *hosts)
{
	if (json_array_size(hosts))
		print_field(label, hosts);
}

static void print_certificate(const json_t *row)
{
	const char *state = string(row, "state"), *note = "";
	const json_t *ends = json_object_get(row, "ends");
	char end[TEXT_END_LEN] = "is not there yet";

	if (ends)
		text_end(json_integer_value(ends), end);
	if (!strcmp(state, "early"))
		note = "; it is not valid yet";
	else if (ends && strcmp(state, "valid") != 0)
		note = "; renew it";
	text_print(stdout, "  certificate (%s): %s%s\n", string(row, "name"),
		   end, note);
}

static void print_https(const json_t *agent)
{
	const json_t *identity = json_object_get(agent, "identity");
	const json_t *https = json_object_get(agent, "https"), *row;
	size_t i, hidden = 0;

	print_field("identity", json_object_get(identity, "name"));
	print_hosts("opens", json_object_get(https, "opened"));
	print_hosts("can't sign for", json_object_get(https, "unsignable"));
	print_hosts("may be a parent for", json_object_get(identity, "parent"));
	json_array_foreach(json_object_get(agent, "certificates"), i, row) {
		if (i < CERTIFICATES_SHOWN ||
		    strcmp(string(row, "state"), "valid") != 0)
			print_certificate(row);
		else
			hidden++;
	}
	if (hidden)
		printf("  and %zu more certificates, valid for over 30 days\n",
		       hidden);
}

static void print_backends(const json_t *backends)
{
	size_t i, hidden = 0;
	const json_t *row;

	json_array_foreach(backends, i, row) {
		bool is_down = json_object_get(row, "cause");

		if (i >= BACKENDS_SHOWN && !is_down) {
			hidden++;
			continue;
		}
		text_print(
			stdout,
			"  backend (%s): %s, %s, %llu answered, %llu failed%s%s\n",
			string(row, "site"), string(row, "backend"),
			string(row, "state"), scaled(row, "answers", 1),
			scaled(row, "failures", 1), is_down ? ". " : "",
			is_down ? string(row, "cause") : "");
	}
	if (hidden)
		printf("  and %zu more backends, none of them down\n", hidden);
}

void print_parent(const json_t *parent)
{
	const char *reason =
		json_string_value(json_object_get(parent, "reason"));

	text_print(stdout, "  parent: %s, %s%s%s\n", string(parent, "address"),
		   string(parent, "state"), reason ? ": " : "",
		   reason ? reason : "");
}

static void print_agent(const json_t *agent)
{
	const json_t *cache = json_object_get(agent, "cache");
	char uptime[TEXT_UNIT_LEN];
	const json_t *listener, *resource, *parent, *pid;
	size_t i;

	text_print(stdout, "agent: %s\n", string(agent, "name"));
	print_field("version", json_object_get(agent, "version"));
	print_field("process", json_object_get(agent, "pid"));
	json_array_foreach(json_object_get(agent, "draining"), i, pid)
		print_field("draining process", pid);
	printf("  uptime: %s\n",
	       text_duration(scaled(agent, "uptime", 1000), uptime));
	print_field("workers", json_object_get(agent, "workers"));
	print_field("uses the module", json_object_get(agent, "module"));
	json_array_foreach(json_object_get(agent, "saturated"), i, resource)
		print_field("saturated", resource);
	json_array_foreach(json_object_get(agent, "listeners"), i, listener)
		print_field(string(listener, "kind"),
			    json_object_get(listener, "address"));
	print_field("metrics", json_object_get(agent, "metrics"));
	print_field("admin", json_object_get(agent, "admin"));
	json_array_foreach(json_object_get(agent, "parents"), i, parent)
		print_parent(parent);
	print_tier(cache, "memory", "objects", "memory_used", "memory_limit");
	print_tier(cache, "disk", "disk_objects", "disk_used", "disk_limit");
	print_backends(json_object_get(agent, "backends"));
	print_https(agent);
}

int cmd_show(const struct ctl *ctl)
{
	struct agent_reply agent;
	json_t *module = NULL;
	int status, err;

	err = ctl->remote ? -TPOT_ENOMODULE :
			    describe_module(ctl->module, &module);
	agent_ask(ctl, "show", JSON_OBJECT, &agent);

	if (ctl->json) {
		print_json(json_pack("{sO* sO*}", "module", module, "agent",
				     agent.result));
	} else if (ctl->remote) {
		if (agent.result)
			print_agent(agent.result);
	} else {
		if (module)
			print_module(module);
		else
			printf("module: %s\n", err == -TPOT_ENOMODULE ?
						       "not loaded" :
						       "unknown");
		putchar('\n');
		if (agent.result)
			print_agent(agent.result);
		else
			printf("agent: %s\n",
			       agent.absent ? "not running" : "unknown");
	}

	status = agent_or_module_status(ctl, err, &agent);
	json_decref(agent.result);
	json_decref(module);
	return status;
}
