// SPDX-License-Identifier: GPL-2.0
#include <jansson.h>

#include "control/commands.h"
#include "control/describe.h"
#include "control/path.h"
#include "control/publish.h"
#include "control/subscriptions.h"
#include "io/clock.h"
#include "io/offer.h"
#include "proxy/client.h"
#include "proxy/purge.h"

static void count_objects(struct blob *blob, void *count)
{
	if (!is_slice_key(blob_key(blob)))
		*(json_int_t *)count += record_count(blob);
}

static json_t *describe_cache(void)
{
	struct memory_stats memory;
	struct disk_stats disk;
	json_int_t objects = 0;
	json_t *cache;

	memory_walk(count_objects, &objects);
	memory_get_stats(&memory);
	cache = json_pack("{sI sI sI}", "objects", objects, "memory_used",
			  (json_int_t)memory.used, "memory_limit",
			  (json_int_t)memory.limit);
	if (store_get_disk_stats(&disk))
		json_object_update_new(
			cache, json_pack("{sI sI sI}", "disk_objects",
					 (json_int_t)disk.objects, "disk_used",
					 (json_int_t)disk.used, "disk_limit",
					 (json_int_t)disk.limit));
	return cache;
}

static json_t *show(struct call *call)
{
	const struct agent_info *info = call->info;
	json_t *listeners = json_array();
	char text[ADDR_STRLEN];

	for (size_t i = 0; i < info->listener_count; i++)
		json_array_append_new(
			listeners,
			json_pack("{ss ss}", "kind",
				  entrance_name(info->listeners[i].entrance),
				  "address",
				  addr_format(&info->listeners[i].addr, text)));
	return json_pack("{ss ss sI si sb si so so}", "name",
			 proxy.config->agent.name, "version", TPOT_VERSION,
			 "uptime",
			 (json_int_t)(clock_ticks() - info->started) / 1000,
			 "workers", (int)proxy.config->agent.workers, "module",
			 offer_is_enabled(), "connections",
			 (int)clients_count(), "listeners", listeners, "cache",
			 describe_cache());
}

static void add_stat(json_t *list, const char *name, const char *help,
		     uint64_t value)
{
	json_array_append_new(list,
			      json_pack("{ss ss sI}", "name", name, "help",
					help, "value", (json_int_t)value));
}

static void add_disk_stats(json_t *list, const struct disk_stats *disk)
{
	add_stat(list, "disk_hits", "Records and slices read from disk",
		 disk->hits);
	add_stat(list, "disk_misses", "Reads that the disk had nothing for",
		 disk->misses);
	add_stat(list, "disk_writes", "Records and slices written to disk",
		 disk->writes);
	add_stat(list, "disk_evictions", "Records and slices evicted from disk",
		 disk->evictions);
	add_stat(list, "disk_damaged", "Things on disk that failed a checksum",
		 disk->damaged);
	add_stat(list, "disk_records", "Records and slices on disk now",
		 disk->records);
	add_stat(list, "disk_loading", "Files not indexed yet", disk->loading);
	add_stat(list, "disk_index_memory",
		 "Bytes of memory that the disk's index takes",
		 disk->index_memory);
	add_stat(list, "disk_io_errors", "Disk operations that failed",
		 disk->io_errors);
	add_stat(list, "disk_full",
		 "Writes that the file system had no room for", disk->full);
	add_stat(list, "disk_busy", "Disk operations refused by a full queue",
		 disk->busy);
}

static json_t *stats(UNUSED struct call *call)
{
	json_t *list = json_array();
	struct disk_stats disk;

	for (int id = 0; id < STAT_COUNT; id++)
		add_stat(list, stat_infos[id].name, stat_infos[id].help,
			 stat_total(id));
	if (store_get_disk_stats(&disk))
		add_disk_stats(list, &disk);
	return list;
}

static json_t *object(struct call *call)
{
	struct http_url url;

	if (!call_read_url(call, json_object_get(call->request, "url"), &url))
		return NULL;
	return describe_objects(&url);
}

/* None is purged unless all are sound. */
static bool purge_urls(struct call *call, const json_t *urls, uint64_t *count)
{
	struct http_url url;
	bool is_done = true;
	json_t *value;
	size_t i;

	json_array_foreach(urls, i, value)
		if (!call_read_url(call, value, &url))
			return false;
	json_array_foreach(urls, i, value) {
		struct buf key = {};

		if (!call_read_url(call, value, &url))
			break;
		url_put_key(&key, url, url_rule(&url));
		is_done &= purge(PURGE_KEY, buf_str(&key), count);
		buf_free(&key);
	}
	return is_done;
}

static bool purge_keys_from(struct http_url url, const struct config_rule *rule,
			    uint64_t *count)
{
	struct buf prefix = {};
	bool is_done;

	url_put_key(&prefix, url, rule);
	is_done = purge(PURGE_PREFIX, buf_str(&prefix), count);
	buf_free(&prefix);
	return is_done;
}

/* Does @rule apply to any path of @url's host? A pattern matches itself. */
static bool rule_covers_host(const struct config_rule *rule,
			     struct http_url url)
{
	for (size_t i = 0; i < rule->match.count; i++) {
		const char *path = strchr(rule->match.items[i], '/');

		url.path = str_from(path ? path : "/");
		if (url_rule(&url) == rule)
			return true;
	}
	return false;
}

/* What a rule shares between hosts is as much this host's as any other's. */
static bool purge_prefix(struct call *call, const json_t *value,
			 uint64_t *count)
{
	const struct config *config = proxy.config;
	struct http_url url;
	bool is_done;

	if (!call_read_url(call, value, &url))
		return false;
	is_done = purge_keys_from(url, NULL, count);
	for (size_t i = 0; i < config->rule_count; i++)
		if (config->rules[i].key == CONFIG_KEY_PATH &&
		    rule_covers_host(&config->rules[i], url))
			is_done &=
				purge_keys_from(url, &config->rules[i], count);
	return is_done;
}

static json_t *run_purge(struct call *call)
{
	json_t *urls = json_object_get(call->request, "urls");
	json_t *prefix = json_object_get(call->request, "prefix");
	json_t *tag = json_object_get(call->request, "tag");
	uint64_t count = 0;
	bool is_done;

	if (!call_check_selection(call))
		return NULL;
	if (urls)
		is_done = purge_urls(call, urls, &count);
	else if (prefix)
		is_done = purge_prefix(call, prefix, &count);
	else
		is_done = purge(PURGE_TAG, json_text(tag), &count);
	if (call->error)
		return NULL;
	if (!is_done)
		return call_refuse(
			call,
			"the disk could not record the purge, so a restart may undo it");
	stat_inc(STAT_purges);
	return json_pack("{sI}", "purged", (json_int_t)count);
}

static const struct {
	const char *name;
	json_t *(*run)(struct call *call);
} commands[] = {
	{ "show", show },
	{ "stats", stats },
	{ "object", object },
	{ "purge", run_purge },
	{ "publish", command_publish },
	{ "subscriptions", command_subscriptions },
	{ "path", command_path },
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
	return call_refuse(call, "this agent has no such command");
}

static int add_text(const char *text, size_t len, void *out)
{
	buf_add(out, str_make(text, len));
	return 0;
}

void commands_put_reply(struct buf *out, json_t *result, const char *error)
{
	json_t *reply = result ? json_pack("{so}", "result", result) :
				 json_pack("{ss?}", "error", error);

	json_dump_callback(reply, add_text, out,
			   JSON_COMPACT | JSON_REAL_PRECISION(4));
	buf_add_char(out, '\n');
	json_decref(reply);
}

struct later *commands_answer(const struct agent_info *info, struct str line,
			      struct buf *out)
{
	struct call call = {
		.info = info,
		.request = json_loadb(line.p, line.len, 0, NULL),
		.error = NULL,
	};
	json_t *result = dispatch(&call);

	if (!call.later)
		commands_put_reply(out, result, call.error);
	json_decref(call.request);
	return call.later;
}
