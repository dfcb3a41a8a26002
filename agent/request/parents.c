// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/parents.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "http/url.h"

/* A long poll costs its parent a probe this often, at the least. */
#define PROBE_INTERVAL_MAX_MS 15000

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct parent_list listed;
static struct task *on_need;
static struct parent *all;
static unsigned int all_count;
static atomic_uint version;

static struct parent *find_or_create(const char *name)
{
	struct http_url url = {};
	struct parent *parent;

	for (parent = all; parent; parent = parent->next)
		if (!strcmp(parent->name, name))
			return parent;
	parent = must_zalloc(sizeof(*parent) + strlen(name) + 1);
	memcpy(parent->name, name, strlen(name) + 1);
	http_authority_parse(str_from(parent->name), &url);
	parent->host = url.host;
	parent->port = url.port;
	parent->bit = 1U << all_count++ % 32;
	parent->next = all;
	all = parent;
	return parent;
}

void parents_commit(const struct config *config, struct task *prober)
{
	const struct config_strings *names = &config->agent.parents;
	struct parent_list list = { .count = names->count };

	guard_mutex(&lock);
	for (size_t i = 0; i < names->count; i++)
		list.items[i] = find_or_create(names->items[i]);
	if (memcmp((void *)list.items, (void *)listed.items,
		   sizeof(list.items)) != 0)
		version++;
	listed = list;
	on_need = prober;
}

void parents_free(void)
{
	guard_mutex(&lock);
	listed.count = 0;
	on_need = NULL;
	while (all) {
		struct parent *parent = all;

		all = parent->next;
		free(parent);
	}
}

struct parent_list parents_list(void)
{
	guard_mutex(&lock);
	return listed;
}

unsigned int parents_version(void)
{
	return version;
}

const char *parent_fault(enum parent_state state)
{
	static const char *const faults[] = {
		[PARENT_UNRESOLVED] = "its name could not be resolved",
		[PARENT_UNREACHABLE] = "it can't be connected to",
		[PARENT_BROKEN] = "it hangs up, or does not speak HTTP",
		[PARENT_SILENT] = "it does not answer",
	};

	return faults[state];
}

/* Most calls change nothing, and then the workers share no write. */
static void set_to_now(_Atomic int64_t *time)
{
	int64_t now = clock_ticks();

	if (*time != now)
		*time = now;
}

void parent_note_bytes(struct parent *parent)
{
	set_to_now(&parent->heard_at);
}

void parent_note_answer(struct parent *parent, bool is_new_connection)
{
	set_to_now(&parent->answered_at);
	if (!is_new_connection || parent->state == PARENT_UP ||
	    atomic_exchange(&parent->state, PARENT_UP) <= PARENT_UP)
		return;
	version++;
	log_line("the parent %s is back", parent->name);
}

static void wake_prober(void)
{
	guard_mutex(&lock);
	if (on_need)
		task_post(on_need);
}

void parent_note_down(struct parent *parent, enum parent_state state)
{
	if (atomic_exchange(&parent->state, state) > PARENT_UP)
		return;
	/* What comes back may be another program. */
	parent->kind = PARENT_UNKNOWN;
	stat_inc(STAT_parent_outages);
	log_line(
		"the parent %s is down (%s), and is gone around until it answers",
		parent->name, parent_fault(state));
	wake_prober();
}

void parent_ask_probe(struct parent *parent)
{
	if (!atomic_exchange(&parent->wants_probe, true))
		wake_prober();
}

bool parent_is_lost(struct parent *parent, int64_t since)
{
	int64_t now = clock_ticks(), waited = now - since;
	int64_t interval = MIN(waited / 2, PROBE_INTERVAL_MAX_MS);

	if (waited < PARENT_SUSPECT_MS)
		return false;
	/* One that only refuses new connections may be finishing its old ones. */
	if (parent->state == PARENT_SILENT)
		return true;
	if (now - parent->answered_at >= MAX(interval, PARENT_SUSPECT_MS))
		parent_ask_probe(parent);
	return false;
}
