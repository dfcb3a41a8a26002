// SPDX-License-Identifier: GPL-2.0-or-later
/* The directory: making it, locking it, and starting again when it is replaced. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/clock.h"
#include "tier.h"

#define MIN_SEGMENT (256 << 10)
#define USUAL_SEGMENT (64 << 20)
/* Whoever deleted it has this long to make it again in their own way. */
#define REMAKE_MS 5000

static int make(const char *directory)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s", directory);
	for (char *slash = path; *slash && (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0755);
		*slash = '/';
	}
	return mkdir(directory, 0700) && errno != EEXIST ? -errno : 0;
}

/* Returns a descriptor, or -errno. */
static int open_locked(const char *path)
{
	int dir, err;

	if (faccessat(AT_FDCWD, path, W_OK, AT_EACCESS))
		return -errno;
	dir = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir < 0)
		return -errno;
	if (!flock(dir, LOCK_EX | LOCK_NB))
		return dir;
	err = errno == EWOULDBLOCK ? -EBUSY : -errno;
	close(dir);
	return err;
}

/* Enough segments for eviction to go in small steps, but not a flood of files. */
static void choose_sizes(struct disk *disk)
{
	uint64_t space = disk->limit, size;
	int read_flags = RWF_NOWAIT;
	struct rlimit file_size;
	struct statfs fs;

	if (!fstatfs(disk->log.dir, &fs)) {
		if (fs.f_blocks)
			space = MIN(space, (uint64_t)fs.f_blocks * fs.f_bsize);
		/* It has no disk to wait for, and so refuses the flag. */
		if (fs.f_type == TMPFS_MAGIC)
			read_flags = 0;
	}
	size = MAX(MIN(space / 64, USUAL_SEGMENT), space / 1024);
	if (!getrlimit(RLIMIT_FSIZE, &file_size))
		size = MIN(size, file_size.rlim_cur);
	size = MIN(MAX(size, MIN_SEGMENT), DISK_MAX_SEGMENT);

	disk->quick_read_flags = read_flags;
	disk->log.segment_size = size;
	disk->evictor.max_segments =
		MIN(MAX(space / size * 3, 64), DISK_SLOTS / 2);
}

static bool is_same_file(int fd, const struct stat *other)
{
	struct stat st;

	return fd >= 0 && !fstat(fd, &st) && st.st_dev == other->st_dev &&
	       st.st_ino == other->st_ino;
}

/* Takes @locked, which may be -1, or of another directory. */
static int adopt_or_lock(const char *path, int locked)
{
	struct stat st;

	if (!faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) && !stat(path, &st) &&
	    is_same_file(locked, &st))
		return locked;
	if (locked >= 0)
		close(locked);
	return open_locked(path);
}

int disk_directory_open(struct disk *disk, const char *path, int locked)
{
	struct disk_directory *directory = &disk->directory;
	int err = make(path);

	pthread_mutex_init(&directory->lock, NULL);
	snprintf(directory->path, sizeof(directory->path), "%s", path);
	directory->next = -1;
	directory->remake_at = clock_ticks() + REMAKE_MS;
	disk->log.dir = err ? err : adopt_or_lock(path, locked);
	if (disk->log.dir < 0)
		return disk->log.dir;
	choose_sizes(disk);
	return 0;
}

void disk_directory_unlock(struct disk *disk)
{
	int locked = disk->log.dir;

	guard_mutex(&disk->directory.lock);
	disk->log.dir = openat(locked, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	close(locked);
}

void disk_directory_close(struct disk *disk)
{
	if (disk->directory.next >= 0)
		close(disk->directory.next);
	if (disk->log.dir >= 0)
		close(disk->log.dir);
	pthread_mutex_destroy(&disk->directory.lock);
}

/* The directory's lock is held. */
static int claim(struct disk *disk)
{
	struct disk_directory *directory = &disk->directory;
	struct stat st;
	int dir, err;

	if (stat(directory->path, &st))
		return -errno;
	if (is_same_file(disk->log.dir, &st) ||
	    is_same_file(directory->next, &st))
		return 0;
	dir = open_locked(directory->path);
	if (dir < 0)
		return dir;
	err = disk_delete_segments(disk, dir);
	if (err) {
		close(dir);
		return err;
	}
	if (directory->next >= 0)
		close(directory->next);
	directory->next = dir;
	return 0;
}

int disk_claim_directory(struct disk *disk)
{
	guard_mutex(&disk->directory.lock);
	return claim(disk);
}

static bool is_deleted(const struct disk_segment *segment)
{
	struct stat st;

	return !fstat(segment->fd, &st) && !st.st_nlink;
}

/* With its table, that takes no search of the whole index. */
static void drop(struct disk *disk, struct disk_segment *segment)
{
	struct disk_table table = { 0 };

	if (segment->state == DISK_OPEN)
		disk_log_drop(disk, segment, &segment->table);
	else if (disk_log_table(disk, segment, &table, false))
		disk_log_drop(disk, segment, &table);
	disk_table_free(&table);
}

/* A deleted file that is kept open takes up room, and what it is given is lost. */
static void drop_segments(struct disk *disk, bool only_deleted)
{
	struct disk_segment *segment, *next;

	for (int queue = 0; queue < DISK_QUEUES; queue++) {
		for (segment = TAILQ_FIRST(&disk->log.queues[queue]); segment;
		     segment = next) {
			next = TAILQ_NEXT(segment, link);
			if (!only_deleted || is_deleted(segment))
				drop(disk, segment);
		}
	}
}

/* The old one may only have been moved, and would miss removals from now on. */
static void start_again(struct disk *disk)
{
	struct disk_directory *directory = &disk->directory;
	int old = disk->log.dir;

	drop_segments(disk, false);
	disk_log_sync(disk);
	pthread_mutex_lock(&directory->lock);
	disk->log.dir = directory->next;
	directory->next = -1;
	pthread_mutex_unlock(&directory->lock);
	close(old);
	choose_sizes(disk);
	disk->counters.fresh_starts++;
}

void disk_directory_check(struct disk *disk)
{
	struct disk_directory *directory = &disk->directory;
	int64_t now = clock_ticks();
	int err;

	if (now >= directory->check_at) {
		directory->check_at = now + DISK_CHECK_MS;
		err = disk_claim_directory(disk);
		if (err != -ENOENT) {
			directory->remake_at = now + REMAKE_MS;
		} else if (directory->remake_at <= now) {
			err = make(directory->path);
			err = err ? err : disk_claim_directory(disk);
		}
		drop_segments(disk, true);
		directory->error = -err;
	}
	if (directory->next >= 0)
		start_again(disk);
}
