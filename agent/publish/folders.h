/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The inotify watches under one document root: every folder, and every file that
 * a symbolic link leads to. What has several paths has a folder for each.
 */
#ifndef TPOT_PUBLISH_FOLDERS_H
#define TPOT_PUBLISH_FOLDERS_H

#include <sys/types.h>

#include "base/buf.h"
#include "base/list.h"

#define FOLDERS_MAX 1000000

/* An inotify instance. Roots that share one may share its watches too. */
struct notifier {
	int fd;
	void *by_watch;
};

struct folder {
	struct folders *tree;
	struct folder *parent;
	struct list children;
	struct list sibling;
	struct list alias; /* a ring of those with the same watch */
	struct list link; /* in the links, if it is one */
	dev_t device; /* where it then led; 0 if nowhere */
	ino_t inode;
	uint64_t access; /* a hash of what says who may enter it; 0 for a file */
	int watch; /* -1 for a link to nowhere, or back up */
	char *name;
};

/* The user sets the first two, and zeroes the rest. Then it is to be scanned. */
struct folders {
	const char *root;
	struct notifier *notifier;
	struct folder *top;
	void *by_name;
	struct list links;
	size_t link_count;
	size_t count;
	struct buf scratch;
	struct buf spare; /* watches to remove, unless a scan finds them again */
	/* Why something could not be watched, or 0. E2BIG is for FOLDERS_MAX. */
	int error;
};

/* Forgets everything, and looks at the whole tree again. */
void folders_rescan(struct folders *folders);
void folders_clear(struct folders *folders);
/* Looks at one entry again. Returns whether it is, or was, watched itself. */
bool folders_refresh(struct folders *folders, struct folder *parent,
		     const char *name);
/*
 * No event tells that a link leads elsewhere because another on its way has
 * changed. This checks the one that is next in turn, and returns it if it does.
 */
struct folder *folders_check_link(struct folders *folders);
/* Is it a directory, with the owner, mode and ACLs that it had when it was read? */
bool folders_has_same_access(struct folders *folders,
			     const struct folder *folder);
/* One of the folders with @watch, or NULL. */
struct folder *folders_find(const struct notifier *notifier, int watch);
/* The folder at @path, which is from folder_put_path(); or NULL. */
struct folder *folders_at(const struct folders *folders, struct str path);
/* Adds "/a/b/name", or with "" just "/a/b". The top's own path is empty. */
void folder_put_path(struct buf *out, const struct folder *folder,
		     const char *name);

#endif
