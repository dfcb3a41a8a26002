// SPDX-License-Identifier: GPL-2.0-or-later
#include <search.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "io/rcu.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/published.h"
#include "request/settings.h"

/* Past either, a site's next change publishes all of it. */
#define PATHS_MAX 16384
#define BYTES_MAX (4 * MIB)

struct rewrites {
	void *ids; /* a tree */
	struct change_batch batch; /* that is only added to others */
	size_t count;
	size_t bytes;
	atomic_int_least64_t changed_at;
	atomic_bool has_overflowed;
	struct rcu_head rcu;
};

static int compare(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

static void clear(struct rewrites *rewrites)
{
	tdestroy(rewrites->ids, free);
	rewrites->ids = NULL;
	rewrites->count = 0;
	rewrites->bytes = 0;
	buf_free(&rewrites->batch.changes);
}

void rewrites_note(const struct served *served)
{
	struct rewrites *rewrites = site_state(served->site)->rewrites;
	uint64_t id = subject_of(served->path, STR("")).id;

	assert_background_thread();
	if (!rewrites)
		return;
	/* The backend may have read the file before its last change. */
	if (served->arrived <= rewrites->changed_at)
		served_publish(served);
	if (tfind(&id, &rewrites->ids, compare))
		return;
	if (rewrites->count == PATHS_MAX || rewrites->bytes > BYTES_MAX) {
		rewrites->has_overflowed = true;
		return;
	}
	must_have(tsearch(memcpy(must_alloc(sizeof(id)), &id, sizeof(id)),
			  &rewrites->ids, compare));
	change_batch_add(&rewrites->batch, served->site, CHANGE_PATH,
			 served->path);
	rewrites->count++;
	rewrites->bytes += served->path.len;
}

void rewrites_missed(const struct request *request)
{
	struct rewrites *rewrites = site_state(request->site)->rewrites;

	if (!rewrites)
		return;
	rewrites->has_overflowed = true;
	if (request->arrived <= rewrites->changed_at)
		publish(request->site, CHANGE_PREFIX, STR("/"));
}

void rewrites_publish(const struct config_site *site,
		      struct change_batch *batch)
{
	struct rewrites *rewrites = site_state(site)->rewrites;

	assert_background_thread();
	rewrites->changed_at = clock_now();
	if (atomic_exchange(&rewrites->has_overflowed, false))
		change_batch_add(batch, site, CHANGE_PREFIX, STR("/"));
	else
		buf_add(&batch->changes, buf_str(&rewrites->batch.changes));
	clear(rewrites);
}

void rewrites_start(const struct config_site *site)
{
	site_state(site)->rewrites = must_zalloc(sizeof(struct rewrites));
}

static void release(struct rcu_head *rcu)
{
	free(container_of(rcu, struct rewrites, rcu));
}

void rewrites_stop(const struct config_site *site)
{
	struct rewrites *rewrites =
		atomic_exchange(&site_state(site)->rewrites, NULL);

	clear(rewrites);
	call_rcu(&rewrites->rcu, release);
}
