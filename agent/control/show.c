// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "base/clock.h"
#include "cache/object.h"
#include "control/certificates.h"
#include "control/describe.h"
#include "io/addr.h"
#include "io/offer.h"
#include "request/backends.h"
#include "request/failure.h"
#include "request/parents.h"
#include "request/settings.h"
#include "server/saturation.h"
#include "server/server.h"
#include "store/store.h"

static json_t *describe_cache(void)
{
	json_t *cache = json_object();
	struct memory_stats memory;
	struct disk_stats disk;

	memory_get_stats(&memory);
	json_set_number(cache, "memory_used", memory.used);
	json_set_number(cache, "memory_limit", memory.limit);
	if (store_get_disk_stats(&disk)) {
		json_set_number(cache, "disk_objects", disk.objects);
		json_set_number(cache, "disk_used", disk.used);
		json_set_number(cache, "disk_limit", disk.limit);
	}
	return cache;
}

static void add_listener(const struct listener *listener, void *list)
{
	char text[ADDR_STRLEN];

	json_array_append_new(
		list, json_pack("{ss ss}", "kind", listener->section, "address",
				addr_format(&listener->addr, text)));
}

static json_t *describe_saturation(void)
{
	json_t *names = json_array();

	for (int i = 0; i < RESOURCE_COUNT; i++)
		if (is_saturated(i))
			json_array_append_new(names,
					      json_string(resource_name(i)));
	return names;
}

json_t *describe_parents(void)
{
	struct parent_list parents = parents_list();
	json_t *list = json_array();

	for (unsigned int i = 0; i < parents.count; i++) {
		enum parent_state state = parents.items[i]->state;
		const char *word = state == PARENT_UP ? "up" : "untried";

		json_array_append_new(
			list, json_pack("{ss ss ss*}", "address",
					parents.items[i]->name, "state",
					parent_fault(state) ? "down" : word,
					"reason", parent_fault(state)));
	}
	return list;
}

json_t *describe_agent(const struct agent_info *info)
{
	json_t *listeners = json_array();

	info->visit_listeners(add_listener, listeners);
	return json_pack("{ss ss sI si sb si sosososo}", "name",
			 proxy.config->agent.name, "version", TPOT_VERSION,
			 "uptime",
			 (json_int_t)(clock_ticks() - info->started) / 1000,
			 "workers", (int)proxy.config->agent.workers, "module",
			 offer_is_enabled(), "connections",
			 (int)proxy_server.count, "listeners", listeners,
			 "cache", describe_cache(), "saturated",
			 describe_saturation(), "parents", describe_parents());
}

static json_t *describe_backend(const struct config_site *site, int index)
{
	struct backend_state *state = backend_state(site, index);
	struct failure failure = { state->failure, state->error };
	json_t *row = json_pack("{ss}", "site", site->section.name);
	const char *word = state->answers ? "up" : "unused";
	DEFINE_BUF(cause);
	DEFINE_BUF(name);

	backend_put_name(&name, &site->backends.items[index]);
	json_set_text(row, "backend", buf_str(&name));
	json_set_text(row, "state", str_from(failure.kind ? "down" : word));
	json_set_number(row, "answers", state->answers);
	json_set_number(row, "failures", state->failures);
	if (failure.kind) {
		failure_put_cause(&cause, failure);
		json_set_text(row, "cause", buf_str(&cause));
	}
	return row;
}

static json_t *describe_backends(void)
{
	const struct config *config = proxy.live;
	json_t *rows = json_array();

	for (size_t i = 0; i < config->site_count; i++)
		for (int j = 0; j < (int)config->sites[i].backends.count; j++)
			json_array_append_new(
				rows, describe_backend(&config->sites[i], j));
	return rows;
}

static void count_objects(struct blob *blob, void *count)
{
	if (!is_slice_key(blob_key(blob)))
		*(uint64_t *)count += record_count(blob);
}

static void add_pid(pid_t pid, void *list)
{
	json_array_append_new(list, json_integer(pid));
}

static void set_address(json_t *into, const char *name, const union addr *addr)
{
	char text[ADDR_STRLEN];

	if (addr->sa.sa_family)
		json_set_text(into, name, str_from(addr_format(addr, text)));
}

json_t *command_show(struct call *call)
{
	json_t *agent = describe_agent(call->info);
	json_t *draining = json_array();
	uint64_t objects = 0;

	call->info->visit_draining(add_pid, draining);
	json_set_number(agent, "pid", getpid());
	json_object_set_new(agent, "draining", draining);
	set_address(agent, "metrics", &proxy.live->agent.metrics);
	set_address(agent, "admin", &proxy.live->agent.admin);
	memory_walk(count_objects, &objects);
	json_set_number(json_object_get(agent, "cache"), "objects", objects);
	certificates_describe(agent);
	json_object_set_new(agent, "backends", describe_backends());
	return agent;
}
