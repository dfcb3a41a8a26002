// SPDX-License-Identifier: GPL-2.0-or-later
#include "publishing.h"

#include "channel/sites.h"
#include "io/mailbox.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/backends.h"
#include "request/settings.h"

static struct {
	struct message message;
	const struct config *config;
	char *error;
	struct task *done;
} attempt;

/* Otherwise a reload need not wait for that thread, which may wait for the disk. */
static bool needs_background;

static bool publishes(const struct config *config)
{
	for (size_t i = 0; i < config->site_count; i++)
		if (config->sites[i].publish)
			return true;
	return false;
}

static void call(void (*run)(void *arg), const void *arg)
{
	if (needs_background)
		background_thread_call(run, (void *)arg);
}

static void prepare(UNUSED void *arg)
{
	watches_prepare(attempt.config, attempt.error);
}

static void on_attempt(UNUSED struct message *message)
{
	prepare(NULL);
	task_post(attempt.done);
}

static void plan(const struct config *config, char *error)
{
	attempt.config = config;
	attempt.error = error;
	error[0] = '\0';
	needs_background = publishes(proxy.live) || publishes(config);
}

bool publishing_prepare(const struct config *config, char *error)
{
	plan(config, error);
	call(prepare, NULL);
	return !error[0];
}

void publishing_start_preparing(const struct config *config, char *error,
				struct task *done)
{
	plan(config, error);
	attempt.done = done;
	if (!needs_background ||
	    !mailbox_post(&background_mail, &attempt.message, on_attempt))
		task_post(done);
}

static void give_up(UNUSED void *arg)
{
	watches_abort();
}

void publishing_abort(void)
{
	call(give_up, NULL);
}

static void commit(void *config)
{
	watches_commit(config);
	polls_configure(config);
}

void publishing_end(void)
{
	static const struct config no_sites;

	background_thread_call(commit, (void *)&no_sites);
}

void publishing_commit(const struct config *config)
{
	call(commit, config);
	sites_add(config);
}

static bool has_same_statics(const struct config_site *a,
			     const struct config_site *b)
{
	bool is_same = a->statics.count == b->statics.count;

	for (size_t i = 0; is_same && i < a->statics.count; i++)
		is_same = !strcmp(a->statics.items[i], b->statics.items[i]);
	return is_same;
}

static bool finds_same_changes(const struct config_site *a,
			       const struct config_site *b)
{
	return a->publish == b->publish && a->poll_ms == b->poll_ms &&
	       !strcmp(a->watch ?: "", b->watch ?: "") &&
	       has_same_statics(a, b);
}

/*
 * Nobody would publish that another server holds other content. Nor would the
 * new settings find every change to what was stamped under the old ones.
 */
static void publish_changed(void *last)
{
	const struct config *config = proxy.live;

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *is = &config->sites[i];
		const struct config_site *was = site_in(last, is);

		if (is->publish && was &&
		    (!finds_same_changes(was, is) ||
		     backends_have_left(was, is)))
			publish(site_lasting(is), CHANGE_PREFIX, STR("/"));
	}
}

void publishing_review(const struct config *last)
{
	/* There, no probe is halfway through a verdict by the old settings. */
	call(publish_changed, last);
	sites_review(last);
}
