// SPDX-License-Identifier: GPL-2.0
#include "publish/rewrites.h"

#include <search.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"

/* Past either, a site's next change publishes all of it. */
#define PATHS_MAX 16384
#define BYTES_MAX (4 * MIB)

struct rewrite {
	uint64_t id;
	struct list link;
	size_t len;
	char path[];
};

struct rewrites {
	void *tree;
	struct list all;
	size_t count;
	size_t bytes;
	atomic_int_least64_t changed_at;
	atomic_bool has_overflowed;
};

static struct rewrites *sites;

static struct rewrites *rewrites_of(const struct config_site *site)
{
	return &sites[site - proxy.config->sites];
}

static int compare(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

static void clear(struct rewrites *rewrites)
{
	tdestroy(rewrites->tree, free);
	rewrites->tree = NULL;
	rewrites->count = 0;
	rewrites->bytes = 0;
	list_init(&rewrites->all);
}

static bool add(struct rewrites *rewrites, uint64_t id, struct str path)
{
	struct rewrite *rewrite;

	if (rewrites->count == PATHS_MAX || rewrites->bytes > BYTES_MAX)
		return false;
	rewrite = must_alloc(sizeof(*rewrite) + path.len);
	rewrite->id = id;
	rewrite->len = path.len;
	memcpy(rewrite->path, path.p, path.len);
	if (!tsearch(rewrite, &rewrites->tree, compare)) {
		free(rewrite);
		return false;
	}
	list_add_tail(&rewrite->link, &rewrites->all);
	rewrites->count++;
	rewrites->bytes += path.len;
	return true;
}

void rewrites_note(const struct served *served)
{
	struct rewrites *rewrites = rewrites_of(served->site);
	uint64_t id = subject_of(served->path, STR("")).id;

	/* The backend may have read the file before its last change. */
	if (served->arrived <= rewrites->changed_at)
		served_publish(served);
	if (!tfind(&id, &rewrites->tree, compare) &&
	    !add(rewrites, id, served->path))
		rewrites->has_overflowed = true;
}

void rewrites_missed(const struct request *request)
{
	struct rewrites *rewrites = rewrites_of(request->site);

	rewrites->has_overflowed = true;
	if (request->arrived <= rewrites->changed_at)
		publish(request->site, CHANGE_PREFIX, STR("/"));
}

void rewrites_publish(const struct config_site *site,
		      struct change_batch *batch)
{
	struct rewrites *rewrites = rewrites_of(site);
	struct list *link;

	rewrites->changed_at = clock_now();
	if (atomic_exchange(&rewrites->has_overflowed, false)) {
		change_batch_add(batch, site, CHANGE_PREFIX, STR("/"));
		clear(rewrites);
	}
	list_for_each(link, &rewrites->all) {
		const struct rewrite *rewrite =
			container_of(link, struct rewrite, link);

		change_batch_add(batch, site, CHANGE_PATH,
				 str_make(rewrite->path, rewrite->len));
	}
	clear(rewrites);
}

void rewrites_start(void)
{
	sites = must_zalloc((proxy.config->site_count + 1) * sizeof(*sites));
	for (size_t i = 0; i < proxy.config->site_count; i++)
		list_init(&sites[i].all);
}

void rewrites_stop(void)
{
	for (size_t i = 0; i < proxy.config->site_count; i++)
		clear(&sites[i]);
	free(sites);
}
