/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The disk tier: a bounded map from keys to checksummed records, any of which
 * may vanish at any time. docs/internals/disk.md has the format and the
 * reasons.
 *
 * Only disk_open(), disk_claim_directory() and disk_close() wait for the disk.
 * A call that takes a callback returns one of:
 *
 *   0             done already; the callback is not called
 *   -EINPROGRESS  the callback is called exactly once, from disk_port_run()
 *   other -errno  failed; the callback is not called
 *
 * Operations take effect in the order of their calls, across all threads: a get
 * called after a put, remove or purge never sees what that replaced, even if
 * it has not completed. A get called before one may still deliver the old value
 * after it, and a put called after a purge is stored; guarding fetches that
 * were in flight is up to the caller.
 */
#ifndef TPOT_DISK_H
#define TPOT_DISK_H

#include <sys/types.h>
#include <sys/uio.h>

#include "io/socket.h"

#define DISK_MIN_SIZE (4ULL << 20)
#define DISK_MAX_SIZE (16ULL << 40)
#define DISK_MAX_KEY 65535
#define DISK_MAX_LABELS 65535 /* the name and the tags together */
#define DISK_MAX_META (1U << 20)
#define DISK_MAX_BODY (4U << 20)
#define DISK_ERROR_MAX 512

struct disk;
struct disk_port;

/* What a purge can find a record by. */
struct disk_labels {
	struct str name; /* matched by prefix */
	struct str tags; /* each one followed by a NUL */
};

/* What disk_put() stores. Every part but the key may be empty. */
struct disk_record {
	struct str key;
	struct disk_labels labels;
	struct str meta; /* always comes back in memory */
	const struct iovec *body; /* may come back as part of a file */
	unsigned int body_count;
	bool is_object; /* counts in disk_stats.objects and in a purge's result */
};

/* What a get found, checked. It outlives removal and eviction. */
struct disk_value {
	struct str key;
	struct str meta;
	size_t body_len;
	const void *body; /* NULL if the body is in @fd instead */
	int fd; /* not the caller's to close; see disk_value_part() */
	off_t offset;
};

enum disk_get_flags {
	/* A body of 32 KiB or more may be left in the page cache. */
	DISK_GET_FILE = 1 << 0,
	/* Only the meta part is wanted; body_len is still set. */
	DISK_GET_META = 1 << 1,
	/* It does not count as a use. */
	DISK_GET_UNSEEN = 1 << 2,
	/* Checking a body in a file may be left to disk_value_part(). */
	DISK_GET_LAZY = 1 << 3,
};

/* A step through the objects, in an order that holds until the tier is closed. */
struct disk_scan {
	uint64_t cursor; /* the first place to look at; 0 again at the end */
	struct buf places; /* starts empty, and gets a rising uint64_t for each */
};

struct disk_stats {
	uint64_t objects;
	uint64_t records;
	uint64_t used; /* bytes of files */
	uint64_t limit;
	uint64_t index_memory;
	uint64_t loading; /* files not yet indexed; their records miss */
	uint64_t hits;
	uint64_t misses;
	uint64_t writes;
	uint64_t evictions; /* records */
	uint64_t damaged; /* records and tables that failed their checksum */
	uint64_t io_errors;
	uint64_t full; /* writes that the file system had no room for */
	uint64_t busy; /* gets and puts refused by a full queue */
	uint32_t wait_ms; /* of the oldest operation that is still in line */
	uint64_t fresh_starts; /* in a directory that took the old one's place */
	int directory_error; /* why what is at its path can't be used, or 0 */
};

/* What disk_open() found. */
enum disk_history {
	DISK_WAS_EMPTY,
	DISK_HAD_NO_JOURNAL, /* its segments date from before there was one */
	DISK_HAD_JOURNAL, /* some were written beside a file of removals */
};

/* @value is the callee's to release; NULL is a miss. */
typedef void disk_get_fn(void *arg, struct disk_value *value);
/* @result is -errno, or else 0, or for a purge the objects removed. */
typedef void disk_done_fn(void *arg, long result);
/* @name is only lent. */
typedef void disk_evicted_fn(struct str name);

/*
 * Creates @directory if need be, locks it and starts the I/O threads. Waits at
 * most half a second for the index, and loads the rest in the background. On
 * failure returns NULL with a sentence in @error.
 */
struct disk *disk_open(const char *directory, uint64_t size,
		       char error[DISK_ERROR_MAX]);

/*
 * A restart. The old process freezes its tier, and the new one opens the same
 * files frozen. Then either the old one thaws, or it detaches and the new one
 * thaws. While a tier is frozen its files don't change, and changes wait in line.
 */

/* Takes @locked, which is -1 or another process's disk_get_directory(). */
struct disk *disk_open_frozen(const char *directory, uint64_t size, int locked,
			      char error[DISK_ERROR_MAX]);

/* It is frozen once the changes that are in line now have been made. */
void disk_freeze(struct disk *disk);
bool disk_is_frozen(struct disk *disk);
/* The descriptor that holds the lock. Only while it is frozen. */
int disk_get_directory(const struct disk *disk);
void disk_thaw(struct disk *disk);

/*
 * Thaws it, but it never changes the directory again. It reads the files that it
 * has open, deleted or not, and writes to files that have no name.
 */
void disk_detach(struct disk *disk);

/* Does a detached tier read the same files? Eviction then spares its bodies. */
void disk_set_shared(struct disk *disk, bool is_shared);

/*
 * Call it before writing a file of your own in the directory. If another
 * directory has taken its place, it locks that one, where the tier then starts
 * again, empty. Returns 0, -EBUSY if another process has it, or another -errno.
 */
int disk_claim_directory(struct disk *disk);

/* Finishes queued writes. Free every port and value first. */
void disk_close(struct disk *disk);

/*
 * A port brings completions to the one thread that uses it: when its
 * descriptor is readable, call disk_port_run(). Returns NULL with errno set.
 */
struct disk_port *disk_port_new(struct disk *disk);
int disk_port_fd(const struct disk_port *port);
void disk_port_run(struct disk_port *port);

/* Waits for the port's operations and calls their callbacks first. */
void disk_port_free(struct disk_port *port);

/* False means that a get would miss. Looks only at memory. */
bool disk_may_have(struct disk *disk, struct str key);

/* Tells eviction that @key was used, as a get does. */
void disk_touch(struct disk *disk, struct str key);

/*
 * Returns 0 with *@value set when the page cache could answer at once,
 * -ENOENT for a miss, and -EBUSY if too many gets are waiting.
 */
int disk_get(struct disk_port *port, struct str key, unsigned int flags,
	     struct disk_value **value, disk_get_fn *done, void *arg);

/*
 * Takes the next step, once the index is loaded and earlier changes are made. @scan
 * is borrowed until @done runs.
 */
int disk_scan(struct disk_port *port, struct disk_scan *scan,
	      disk_done_fn *done, void *arg);
/* As disk_get(), for the key and meta part at a place. It is not counted. */
int disk_get_at(struct disk_port *port, uint64_t place,
		struct disk_value **value, disk_get_fn *done, void *arg);

/*
 * Gives checked bytes of the body from @at on, valid until the next call. Say
 * whether you have waited since the get or the last call. While the last check
 * of the whole stands, they are all the rest, in the file; if sendfile() returns
 * 0, that was cut. After that they are copies, of 32 KiB at most.
 *
 * It never waits for the disk. On false, release the value and get it again,
 * without DISK_GET_LAZY.
 */
bool disk_value_part(struct disk_value *value, size_t at, bool has_waited,
		     struct span *part);

/* From any thread. NULL is allowed. */
void disk_value_release(struct disk_value *value);

/*
 * Stores a record in place of the key's old one, which is gone even if the put
 * fails. With a callback, the bytes that @record->body points to are borrowed
 * until it runs; all else is copied. With @done NULL the body is copied too.
 * Never returns 0. Fails with -E2BIG past a limit above, and with -EBUSY while
 * 32 MiB are waiting to be written.
 */
int disk_put(struct disk_port *port, const struct disk_record *record,
	     disk_done_fn *done, void *arg);

/*
 * Removes a key's record, every record whose name starts with @prefix, or every
 * record with @tag. Once complete, no crash or damage brings them back, so
 * acknowledge a purge only then. These are never refused for load, and @done
 * may be NULL, which saves a sync. A record with no name matches no prefix.
 */
int disk_remove(struct disk_port *port, struct str key, disk_done_fn *done,
		void *arg);
int disk_purge_prefix(struct disk_port *port, struct str prefix,
		      disk_done_fn *done, void *arg);
int disk_purge_tag(struct disk_port *port, struct str tag, disk_done_fn *done,
		   void *arg);

/*
 * From now on the writer's thread calls @notify with the name of each object that
 * eviction has removed, and now and then of one that had gone before.
 */
void disk_on_eviction(struct disk *disk, disk_evicted_fn *notify);

bool disk_has_tag(struct str tags, struct str tag);
enum disk_history disk_get_history(const struct disk *disk);
void disk_get_stats(struct disk *disk, struct disk_stats *stats);

#endif
