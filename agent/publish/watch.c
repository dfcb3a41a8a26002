// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <search.h>
#include <sys/inotify.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "http/url.h"
#include "io/loop.h"
#include "publish/changes.h"
#include "publish/folders.h"
#include "publish/notifiers.h"
#include "request/settings.h"

/* The events of one edit, which come so close together, are one change. */
#define GATHER_MS 10
/* How often the root's own name is checked, for a swapped link above it. */
#define CHECK_MS 50
#define LINKS_PER_CHECK 100
/* While something can't be watched, everything is published so often. */
#define BLIND_MS 2000
#define GATHERED_MAX 100000

#define NAME_EVENTS (IN_CREATE | IN_DELETE | IN_MOVE)

/* A path under the root that something has happened to. */
struct dirty_path {
	struct list link;
	bool has_come_or_gone;
	char text[];
};

struct watch {
	struct list link;
	const struct config_site *site;
	struct folders folders;
	struct stat root;
	ev_timer gather;
	ev_timer check;
	struct list dirty;
	void *dirty_tree;
	size_t dirty_count;
	bool has_new_times; /* some folder has, which a listing may show */
	bool needs_rescan;
	int64_t scanned_at;
	char path[];
};

static struct list watches = { &watches, &watches };
/* Those of a reload that may yet fail. They gather, but publish nothing. */
static struct list prepared = { &prepared, &prepared };

static int compare(const void *left, const void *right)
{
	const struct dirty_path *a = left, *b = right;

	return strcmp(a->text, b->text);
}

static void mark_dirty(struct watch *watch, const struct folder *folder,
		       const char *name, bool has_come_or_gone)
{
	struct dirty_path *dirty, **first;
	DEFINE_BUF(path);

	folder_put_path(&path, folder, name);
	dirty = must_zalloc(sizeof(*dirty) + buf_len(&path) + 1);
	memcpy(dirty->text, buf_str(&path).p, buf_len(&path));
	first = must_have(tsearch(dirty, &watch->dirty_tree, compare));
	(*first)->has_come_or_gone |= has_come_or_gone;
	if (*first != dirty) {
		free(dirty);
		return;
	}
	list_add_tail(&dirty->link, &watch->dirty);
	watch->needs_rescan |= ++watch->dirty_count == GATHERED_MAX;
}

/* As when rsync sets a folder's time. Nothing in the folder is changed by that. */
static bool is_only_times(struct watch *watch, const struct folder *folder,
			  const struct inotify_event *event)
{
	return !event->len &&
	       !(event->mask & ~(IN_ATTRIB | IN_MODIFY | IN_ISDIR)) &&
	       folders_has_same_access(&watch->folders, folder);
}

static void gather(struct watch *watch)
{
	bool is_in_force = ev_is_active(&watch->check);

	if (is_in_force && !ev_is_active(&watch->gather))
		timer_start(&watch->gather, GATHER_MS);
}

static void note_event(const struct folder *folder,
		       const struct inotify_event *event)
{
	struct watch *watch = container_of(folder->tree, struct watch, folders);

	if (watch->needs_rescan)
		return;
	/* With no name it is about the folder, or a link's target. */
	if (is_only_times(watch, folder, event))
		watch->has_new_times = true;
	else if (!event->len && !folder->parent)
		watch->needs_rescan = true;
	else
		mark_dirty(watch, folder, event->len ? event->name : "",
			   !event->len || event->mask & NAME_EVENTS);
	gather(watch);
}

static void note_overflow(struct list *list, const struct notifier *notifier)
{
	struct watch *watch;

	list_for_each_entry(watch, list, link) {
		if (watch->folders.notifier != notifier)
			continue;
		watch->needs_rescan = true;
		gather(watch);
	}
}

static void take_event(const struct notifier *notifier,
		       const struct inotify_event *event)
{
	struct folder *first = folders_find(notifier, event->wd);
	struct folder *folder = first;

	if (event->mask & IN_Q_OVERFLOW) {
		stat_inc(STAT_watch_overflows);
		note_overflow(&watches, notifier);
		note_overflow(&prepared, notifier);
	}
	if (!first)
		return;
	do {
		note_event(folder, event);
		folder = container_of(folder->alias.next, struct folder, alias);
	} while (folder != first);
}

/* A server may send "a.gz" for "a", and "a.html" too. */
static void add_stems(struct change_batch *batch,
		      const struct config_site *site, struct str path)
{
	static const char *const endings[] = { ".gz", ".br", ".zst", ".html" };

	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		struct str ending = str_from(endings[i]);

		if (path.len <= ending.len + 1 ||
		    !str_equal(str_skip(path, path.len - ending.len), ending))
			continue;
		path.len -= ending.len;
		change_batch_add(batch, site, CHANGE_PATH, path);
	}
}

static void add_dirty(struct watch *watch, struct change_batch *batch,
		      struct dirty_path *dirty)
{
	const char *name = strrchr(dirty->text, '/') + 1;
	struct str folder = str_make(dirty->text, name - dirty->text);
	struct folder *parent = folders_at(&watch->folders, folder);
	DEFINE_BUF(path);

	http_put_file_path(&path, folder);
	/* The folder's own URL gives its index file, or a list of what is in it. */
	if (dirty->has_come_or_gone || !strncmp(name, "index.", 6))
		change_batch_add(batch, watch->site, CHANGE_PATH,
				 buf_str(&path));
	http_put_file_path(&path, str_from(name));
	change_batch_add(batch, watch->site, CHANGE_PATH, buf_str(&path));
	add_stems(batch, watch->site, buf_str(&path));
	if (dirty->has_come_or_gone && parent &&
	    folders_refresh(&watch->folders, parent, name)) {
		buf_add_char(&path, '/');
		change_batch_add(batch, watch->site, CHANGE_PREFIX,
				 buf_str(&path));
	}
}

static void forget_dirty(struct watch *watch)
{
	tdestroy(watch->dirty_tree, free);
	watch->dirty_tree = NULL;
	watch->dirty_count = 0;
	list_init(&watch->dirty);
}

static void explain(const struct watch *watch, const char *cause, char *text)
{
	snprintf(text, CONFIG_ERROR_MAX,
		 "[site %.253s] cannot watch all of %.500s: %s",
		 watch->site->section.name, watch->path, cause);
}

static const char *cause_of(int error)
{
	if (error == ENOSPC)
		return "this user has no inotify watch left; raise fs.inotify.max_user_watches";
	if (error == E2BIG)
		return "it has over a million directories and links";
	return strerror(error);
}

static void complain(const struct watch *watch)
{
	char text[CONFIG_ERROR_MAX];

	explain(watch, cause_of(watch->folders.error), text);
	log_line("%s; until it can, the whole site is published every 2 s",
		 text);
}

static void rescan(struct watch *watch)
{
	forget_dirty(watch);
	watch->needs_rescan = false;
	if (stat(watch->path, &watch->root))
		watch->root = (struct stat){};
	folders_rescan(&watch->folders);
	watch->scanned_at = clock_ticks();
}

static void publish_gathered(struct watch *watch)
{
	struct change_batch *batch = must_zalloc(sizeof(*batch));
	bool was_blind = watch->folders.error;
	struct dirty_path *dirty;

	timer_stop(&watch->gather);
	if (watch->needs_rescan || watch->dirty_count || watch->has_new_times)
		rewrites_publish(watch->site, batch);
	watch->has_new_times = false;
	if (watch->needs_rescan) {
		/* A large tree takes long to scan, so it is published twice. */
		publish(watch->site, CHANGE_PREFIX, STR("/"));
		rescan(watch);
		change_batch_add(batch, watch->site, CHANGE_PREFIX, STR("/"));
	}
	list_for_each_entry(dirty, &watch->dirty, link)
		add_dirty(watch, batch, dirty);
	forget_dirty(watch);
	change_batch_post(batch);
	if (watch->folders.error && !was_blind)
		complain(watch);
}

static void on_gathered(UNUSED struct ev_loop *ev, ev_timer *timer,
			UNUSED int events)
{
	publish_gathered(container_of(timer, struct watch, gather));
}

static void check_links(struct watch *watch)
{
	for (size_t i = 0; i < watch->folders.link_count && i < LINKS_PER_CHECK;
	     i++) {
		const struct folder *link = folders_check_link(&watch->folders);

		if (link)
			mark_dirty(watch, link, "", true);
	}
	if (watch->dirty_count)
		gather(watch);
}

static void on_check(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	struct watch *watch = container_of(timer, struct watch, check);
	struct stat root;

	check_links(watch);
	if (stat(watch->path, &root))
		root = (struct stat){};
	if (root.st_dev == watch->root.st_dev &&
	    root.st_ino == watch->root.st_ino &&
	    (!watch->folders.error ||
	     clock_ticks() - watch->scanned_at < BLIND_MS))
		return;
	watch->needs_rescan = true;
	publish_gathered(watch);
}

static void destroy(struct watch *watch)
{
	timer_stop(&watch->gather);
	timer_stop(&watch->check);
	forget_dirty(watch);
	folders_clear(&watch->folders);
	notifier_put(watch->folders.notifier);
	list_del(&watch->link);
	free(watch);
}

static bool prepare(const struct config_site *site, char *error)
{
	size_t size = strlen(site->watch) + 1;
	struct watch *watch = must_zalloc(sizeof(*watch) + size);
	const char *cause = NULL;

	watch->site = site;
	watch->folders.root = memcpy(watch->path, site->watch, size);
	watch->folders.notifier = notifier_get(take_event, &cause);
	list_init(&watch->dirty);
	timer_init(&watch->gather, on_gathered);
	timer_init(&watch->check, on_check);
	list_add_tail(&watch->link, &prepared);
	if (!cause)
		rescan(watch);
	if (!cause && (watch->folders.error || !S_ISDIR(watch->root.st_mode)))
		cause = cause_of(watch->folders.error ?: ENOTDIR);
	if (cause)
		explain(watch, cause, error);
	return !cause;
}

/* @site may be NULL. */
static bool is_for(const struct watch *watch, const struct config_site *site)
{
	return site && site->watch && !strcmp(site->watch, watch->path);
}

bool watches_prepare(const struct config *config, char *error)
{
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		const struct config_site *live = site_in(proxy.live, site);
		const struct watch *old = live ? site_state(live)->watch : NULL;

		if (site->watch && !(old && is_for(old, site)) &&
		    !prepare(site, error))
			return false;
	}
	return true;
}

void watches_abort(void)
{
	struct watch *watch, *next;

	list_for_each_entry_safe(watch, next, &prepared, link)
		destroy(watch);
}

static void start(struct watch *watch)
{
	watch->site = site_lasting(watch->site);
	site_state(watch->site)->watch = watch;
	rewrites_start(watch->site);
	list_move_tail(&watch->link, &watches);
	timer_start(&watch->check, CHECK_MS);
	gather(watch);
}

static void stop(struct watch *watch)
{
	site_state(watch->site)->watch = NULL;
	rewrites_stop(watch->site);
	destroy(watch);
}

void watches_commit(const struct config *config)
{
	struct watch *watch, *next;

	list_for_each_entry_safe(watch, next, &watches, link)
		if (!is_for(watch, site_in(config, watch->site)))
			stop(watch);
	list_for_each_entry_safe(watch, next, &prepared, link)
		start(watch);
}

void watches_stop(void)
{
	struct watch *watch, *next;

	list_for_each_entry_safe(watch, next, &watches, link)
		stop(watch);
}
