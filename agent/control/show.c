// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "cache/object.h"
#include "control/certificates.h"
#include "control/describe.h"
#include "io/addr.h"
#include "io/offer.h"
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

json_t *describe_agent(const struct agent_info *info)
{
	json_t *listeners = json_array();

	info->visit_listeners(add_listener, listeners);
	return json_pack(
		"{ss ss sI si sb si sososo}", "name", proxy.config->agent.name,
		"version", TPOT_VERSION, "uptime",
		(json_int_t)(clock_ticks() - info->started) / 1000, "workers",
		(int)proxy.config->agent.workers, "module", offer_is_enabled(),
		"connections", (int)proxy_server.count, "listeners", listeners,
		"cache", describe_cache(), "saturated", describe_saturation());
}

static void count_objects(struct blob *blob, void *count)
{
	if (!is_slice_key(blob_key(blob)))
		*(uint64_t *)count += record_count(blob);
}

json_t *command_show(struct call *call)
{
	json_t *agent = describe_agent(call->info);
	uint64_t objects = 0;

	memory_walk(count_objects, &objects);
	json_set_number(json_object_get(agent, "cache"), "objects", objects);
	certificates_describe(agent);
	return agent;
}
