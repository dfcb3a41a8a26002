// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/folders.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <search.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <xxhash.h>

#include "base/alloc.h"

#define EVENTS                                                            \
	(IN_MODIFY | IN_CLOSE_WRITE | IN_ATTRIB | IN_CREATE | IN_DELETE | \
	 IN_MOVE | IN_DELETE_SELF | IN_MOVE_SELF)

static int compare_watches(const void *left, const void *right)
{
	const struct folder *a = left, *b = right;

	return (a->watch > b->watch) - (a->watch < b->watch);
}

static int compare_names(const void *left, const void *right)
{
	const struct folder *a = left, *b = right;

	if (a->parent != b->parent)
		return a->parent < b->parent ? -1 : 1;
	return strcmp(a->name, b->name);
}

static struct folder *found(void *node)
{
	return node ? *(struct folder **)node : NULL;
}

struct folder *folders_find(const struct notifier *notifier, int watch)
{
	return found(tfind(&(struct folder){ .watch = watch },
			   &notifier->by_watch, compare_watches));
}

static struct folder *child_named(const struct folders *folders,
				  struct folder *parent, const char *name)
{
	struct folder key = { .parent = parent, .name = (char *)name };

	return found(tfind(&key, &folders->by_name, compare_names));
}

struct folder *folders_at(const struct folders *folders, struct str path)
{
	struct folder *folder = folders->top;
	char name[NAME_MAX + 1];

	str_cut(&path, '/');
	while (folder && path.len) {
		struct str part = str_cut(&path, '/');

		memcpy(name, part.p, part.len);
		name[part.len] = '\0';
		folder = child_named(folders, folder, name);
	}
	return folder;
}

void folder_put_path(struct buf *out, const struct folder *folder,
		     const char *name)
{
	const struct folder *at;
	size_t len = 0;
	char *end;

	for (at = folder; at->parent; at = at->parent)
		len += 1 + strlen(at->name);
	end = (char *)buf_extend(out, len) + len;
	for (at = folder; at->parent; at = at->parent) {
		end -= strlen(at->name);
		memcpy(end, at->name, strlen(at->name));
		*--end = '/';
	}
	if (*name)
		buf_printf(out, "/%s", name);
}

static void forget_one(struct folders *folders, struct folder *folder)
{
	void **by_watch = &folders->notifier->by_watch;
	struct folder **first = tfind(folder, by_watch, compare_watches);

	if (first && list_empty(&folder->alias)) {
		buf_add(&folders->spare,
			str_make(&folder->watch, sizeof(folder->watch)));
		tdelete(folder, by_watch, compare_watches);
	} else if (first) {
		*first = container_of(folder->alias.next, struct folder, alias);
	}
	tdelete(folder, &folders->by_name, compare_names);
	list_del(&folder->alias);
	list_del(&folder->sibling);
	folders->link_count -= !list_empty(&folder->link);
	list_del(&folder->link);
	folders->count--;
	free(folder);
}

static void forget(struct folders *folders, struct folder *top)
{
	struct folder *folder = top, *end = top->parent;

	while (folder != end) {
		struct folder *parent = folder->parent;

		if (list_empty(&folder->children)) {
			forget_one(folders, folder);
			folder = parent;
		} else {
			folder = container_of(folder->children.next,
					      struct folder, sibling);
		}
	}
}

/* Each removal is an event, so a large tree's would overflow the queue. */
static void remove_spare(struct folders *folders)
{
	struct str rest = buf_str(&folders->spare);
	int watch;

	for (; rest.len; rest = str_skip(rest, sizeof(watch))) {
		memcpy(&watch, rest.p, sizeof(watch));
		if (!folders_find(folders->notifier, watch))
			inotify_rm_watch(folders->notifier->fd, watch);
	}
	buf_free(&folders->spare);
}

static bool is_loop(const struct folder *parent, int watch)
{
	for (; parent; parent = parent->parent)
		if (parent->watch == watch)
			return true;
	return false;
}

/* What has just gone away, or is a link to nowhere, is no failure. */
static void note_error(struct folders *folders)
{
	if (errno != ENOENT && errno != ENOTDIR && errno != ELOOP &&
	    errno != ENAMETOOLONG)
		folders->error = errno;
}

/* Of @name in @folder, or with "" of that itself. It lasts until the next call. */
static const char *file_name(struct folders *folders,
			     const struct folder *folder, const char *name)
{
	struct buf *path = &folders->scratch;

	buf_consume(path, buf_len(path));
	buf_add(path, str_from(folders->root));
	folder_put_path(path, folder, name);
	buf_add_char(path, '\0');
	return buf_str(path).p;
}

/* Returns whether it differs from where it led before. */
static bool follow_link(struct folder *folder, const char *path)
{
	struct stat target;
	bool differs;

	if (stat(path, &target))
		target = (struct stat){};
	differs = target.st_dev != folder->device ||
		  target.st_ino != folder->inode;
	folder->device = target.st_dev;
	folder->inode = target.st_ino;
	return differs;
}

struct folder *folders_check_link(struct folders *folders)
{
	struct folder *folder =
		container_of(folders->links.next, struct folder, link);

	list_move_tail(&folder->link, &folders->links);
	return follow_link(folder, file_name(folders, folder, "")) ? folder :
								     NULL;
}

/* ACLs and security labels are extended attributes. 0: it can't be told. */
static uint64_t hash_access(const char *path)
{
	char names[4 * KIB], value[4 * KIB];
	struct stat info;
	uint64_t hash;
	ssize_t len;

	if (stat(path, &info) || !S_ISDIR(info.st_mode))
		return 0;
	hash = XXH3_64bits((uint64_t[]){ info.st_dev, info.st_ino, info.st_mode,
					 info.st_uid, info.st_gid },
			   5 * sizeof(uint64_t));
	len = listxattr(path, names, sizeof(names));
	if (len < 0)
		return errno == ENOTSUP ? hash : 0;
	for (char *name = names; name < names + len; name += strlen(name) + 1) {
		ssize_t size = getxattr(path, name, value, sizeof(value));

		if (size < 0)
			return 0;
		hash = XXH3_64bits_withSeed(name, strlen(name), hash);
		hash = XXH3_64bits_withSeed(value, size, hash);
	}
	return hash;
}

bool folders_has_same_access(struct folders *folders,
			     const struct folder *folder)
{
	return folder->access &&
	       folder->access == hash_access(file_name(folders, folder, ""));
}

static void start_watching(struct folders *folders, struct folder *folder)
{
	const char *path = file_name(folders, folder, "");
	struct folder *first;
	struct stat info;
	int watch;

	if (folder->parent && !lstat(path, &info) && S_ISLNK(info.st_mode)) {
		list_add_tail(&folder->link, &folders->links);
		folders->link_count++;
		follow_link(folder, path);
	}
	watch = inotify_add_watch(folders->notifier->fd, path, EVENTS);
	if (watch < 0 && !folder->parent)
		folders->error = errno;
	if (watch < 0)
		note_error(folders);
	if (watch < 0 || is_loop(folder->parent, watch))
		return;
	folder->watch = watch;
	folder->access = hash_access(path);
	first = found(must_have(tsearch(folder, &folders->notifier->by_watch,
					compare_watches)));
	if (first != folder)
		list_add_tail(&folder->alias, &first->alias);
}

static struct folder *add(struct folders *folders, struct folder *parent,
			  const char *name)
{
	struct folder *folder;

	if (folders->count == FOLDERS_MAX) {
		folders->error = E2BIG;
		return NULL;
	}
	folders->count++;
	folder = must_zalloc(sizeof(*folder) + strlen(name) + 1);
	folder->name = memcpy(folder + 1, name, strlen(name) + 1);
	folder->tree = folders;
	folder->parent = parent;
	folder->watch = -1;
	list_init(&folder->children);
	list_init(&folder->sibling);
	list_init(&folder->alias);
	list_init(&folder->link);
	if (parent)
		list_add_tail(&folder->sibling, &parent->children);
	must_have(tsearch(folder, &folders->by_name, compare_names));
	start_watching(folders, folder);
	return folder;
}

static bool needs_watch(struct folders *folders, const struct folder *parent,
			const char *name)
{
	struct stat info;

	return !lstat(file_name(folders, parent, name), &info) &&
	       (S_ISDIR(info.st_mode) || S_ISLNK(info.st_mode));
}

static void add_children(struct folders *folders, struct folder *folder)
{
	struct dirent *entry;
	DIR *dir;

	if (folder->watch < 0)
		return;
	dir = opendir(file_name(folders, folder, ""));
	if (!dir) {
		note_error(folders);
		return;
	}
	while ((entry = readdir(dir))) {
		const char *name = entry->d_name;

		if (entry->d_type != DT_REG && strcmp(name, ".") != 0 &&
		    strcmp(name, "..") != 0 &&
		    !child_named(folders, folder, name) &&
		    needs_watch(folders, folder, name))
			add(folders, folder, name);
	}
	closedir(dir);
}

/* Each folder is watched before it is read, so nothing new is missed. */
static void scan(struct folders *folders, struct folder *top)
{
	struct folder *folder = top;

	while (folder) {
		struct list *next;

		add_children(folders, folder);
		next = folder->children.next;
		while (next == &folder->children) {
			if (folder == top)
				return;
			next = folder->sibling.next;
			folder = folder->parent;
		}
		folder = container_of(next, struct folder, sibling);
	}
}

bool folders_refresh(struct folders *folders, struct folder *parent,
		     const char *name)
{
	struct folder *folder = child_named(folders, parent, name);
	bool was_watched = folder, is_watched;

	if (folder)
		forget(folders, folder);
	is_watched = needs_watch(folders, parent, name);
	if (is_watched)
		scan(folders, add(folders, parent, name));
	remove_spare(folders);
	return was_watched || is_watched;
}

void folders_clear(struct folders *folders)
{
	if (folders->top)
		forget(folders, folders->top);
	folders->top = NULL;
	remove_spare(folders);
	buf_free(&folders->scratch);
}

void folders_rescan(struct folders *folders)
{
	if (folders->top)
		forget(folders, folders->top);
	folders->error = 0;
	list_init(&folders->links);
	folders->top = add(folders, NULL, "");
	scan(folders, folders->top);
	remove_spare(folders);
}
