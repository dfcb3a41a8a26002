// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/stats.h"
#include "cache/cache.h"
#include "cache/whole.h"
#include "channel/internal.h"
#include "io/loop.h"
#include "request/published.h"
#include "request/route.h"

#define RUNNING_MAX 4
#define WAITING_BYTES_MAX (16 * MIB)

struct pull {
	struct list link;
	size_t size;
	struct partition partition;
	struct str path;
	struct str fields;
	char text[];
};

static struct list waiting = { &waiting, &waiting };
static size_t waiting_bytes;
static struct fetch_report reports[RUNNING_MAX]; /* a free one has no task */
static struct task task;

struct request *pull_request(const struct partition *partition, struct str path,
			     struct str fields)
{
	struct request *request = request_make(&partition->server, STR("GET"),
					       partition->origin, path, fields);

	if (request &&
	    !str_equal(key_origin(request->key), partition->origin)) {
		request_put(request);
		return NULL;
	}
	if (request)
		request_set_stranger(request);
	return request;
}

static void pull_free(struct pull *pull)
{
	list_del(&pull->link);
	waiting_bytes -= pull->size;
	free(pull);
}

static struct fetch_report *find_free_report(void)
{
	for (size_t i = 0; i < RUNNING_MAX; i++)
		if (!reports[i].task || reports[i].has_ended)
			return &reports[i];
	return NULL;
}

static void start_next(UNUSED struct task *unused)
{
	struct pull *pull =
		list_first_entry_or_null(&waiting, struct pull, link);
	struct fetch_report *report = find_free_report();
	struct request *request;

	if (!pull || !report)
		return;
	request = pull_request(&pull->partition, pull->path, pull->fields);
	if (request) {
		cache_load_now(request->key);
		*report = (struct fetch_report){ .task = &task };
		if (!whole_fetch(request, report))
			report->task = NULL;
	}
	request_put(request);
	pull_free(pull);
	task_post(&task);
}

void pull_add(const struct partition *partition, const struct replica *replica)
{
	struct str path = replica->path, fields = replica->fields;
	size_t size = sizeof(struct pull) + path.len + fields.len +
		      partition_size(partition);
	struct pull *pull;

	if (waiting_bytes + size > WAITING_BYTES_MAX) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	pull = must_alloc(size);
	pull->size = size;
	pull->path = str_make(memcpy(pull->text, path.p, path.len), path.len);
	pull->fields =
		str_make(memcpy(pull->text + path.len, fields.p, fields.len),
			 fields.len);
	pull->partition =
		partition_copy(partition, pull->text + path.len + fields.len);
	waiting_bytes += size;
	list_add_tail(&pull->link, &waiting);
	task_post(&task);
}

void pulls_start(void)
{
	task_init(&task, this_loop, start_next);
}

void pulls_stop(void)
{
	struct pull *pull, *next;

	task_cancel(&task);
	list_for_each_entry_safe(pull, next, &waiting, link)
		pull_free(pull);
}
