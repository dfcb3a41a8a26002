/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the disk tier's files share. One writer thread makes every change to the
 * files and to the set of keys in the index, in the order of the calls. Reads
 * run on any thread.
 *
 * The invariant behind removal: between the writer's operations, every record
 * in the directory whose head is valid is in the index. So removing what the
 * index names leaves nothing that a later start could find.
 */
#ifndef TPOT_DISK_TIER_H
#define TPOT_DISK_TIER_H

#include <limits.h>

#include "index.h"
#include "segment.h"

#define DISK_READERS 4
#define DISK_CHECK_MS 1000
#define DISK_PENDING_BUCKETS 4096
#define DISK_UNSYNCED_WORDS 16384

enum disk_op_kind {
	DISK_OP_GET,
	DISK_OP_PUT,
	DISK_OP_REMOVE,
	DISK_OP_PURGE_PREFIX,
	DISK_OP_PURGE_TAG,
	DISK_OP_SCAN,
};

struct disk_op {
	STAILQ_ENTRY(disk_op) link; /* in a queue, or at its port */
	LIST_ENTRY(disk_op) pending; /* a change, until it has been made */
	enum disk_op_kind kind;
	uint64_t hash;
	struct str key; /* or the prefix, or the tag */
	unsigned int flags; /* of a get */
	bool is_by_hash; /* a get that has no key */
	struct disk_scan *scan;
	struct disk_draft draft; /* of a put */
	uint32_t submitted_ms; /* it wraps, so only differences count */
	size_t weight; /* of a put, against the queue's limit */

	struct disk_port *port; /* NULL if nobody waits */
	disk_get_fn *got;
	disk_done_fn *done;
	void *arg;
	struct disk_value *value;
	long result;

	struct iovec space[]; /* for all that the members point to */
};

STAILQ_HEAD(disk_ops, disk_op);
TAILQ_HEAD(disk_segments, disk_segment);

/* Changes that are queued or under way, newest first. */
struct disk_pending {
	LIST_HEAD(, disk_op) ops;
	atomic_uint count; /* may be read without the lock */
};

enum disk_mode {
	DISK_WRITING,
	DISK_FREEZING,
	DISK_FROZEN,
	DISK_DETACHED,
};

struct disk_queues {
	pthread_mutex_t lock;
	pthread_cond_t wake_writer;
	pthread_cond_t wake_reader;
	pthread_cond_t loaded;
	struct disk_ops writes;
	struct disk_ops reads;
	size_t put_weight;
	unsigned int gets;
	bool stopping;
	enum disk_mode mode;
	unsigned int writes_to_freeze;
	struct disk_pending purges;
	struct disk_pending by_hash[DISK_PENDING_BUCKETS];
	pthread_t threads[1 + DISK_READERS];
	unsigned int thread_count;
};

/* The files. Only the writer uses this, but for @by_slot and the atomics. */
struct disk_log {
	int dir;
	struct disk_segment *by_slot[DISK_SLOTS];
	struct disk_segments queues[DISK_QUEUES]; /* oldest first */
	struct disk_segment *open[DISK_QUEUES];
	struct disk_segments dropped; /* unlinked, but perhaps still read */
	unsigned int count; /* in @queues */
	unsigned int next_slot;
	uint64_t next_sequence;
	uint32_t segment_size;
	atomic_uint_fast64_t used;
	uint64_t dropped_bytes; /* of @used */
	bool has_empty; /* some segment may hold nothing live */
	bool dir_unsynced;
	bool is_detached;
	atomic_bool is_shared;
	/* A bit for each hash that has left the index since the last sync. */
	_Atomic uint64_t unsynced[DISK_UNSYNCED_WORDS];
	atomic_uint stuck; /* how many of @dropped are */
};

struct disk_directory {
	char path[PATH_MAX];
	pthread_mutex_t lock; /* for changing @next or the log's @dir */
	atomic_int next; /* one that has taken its place and is locked, or -1 */
	atomic_int error;
	int64_t check_at;
	int64_t remake_at; /* if it is missing until then */
};

struct disk_evictor {
	uint64_t ceiling; /* below the limit while the file system is full */
	int64_t ceiling_until;
	unsigned int max_segments;
	unsigned int requeues; /* in a row */

	/* The segment that is being emptied, and how far that has got. */
	struct disk_segment *victim;
	struct disk_table table;
	uint32_t next_row;
	bool keep_all;

	uint32_t *ghosts; /* parts of hashes lately evicted from probation */
	size_t ghost_count;

	disk_evicted_fn *_Atomic notify;
};

struct disk_counters {
	atomic_uint_fast64_t loading;
	atomic_uint_fast64_t hits;
	atomic_uint_fast64_t misses;
	atomic_uint_fast64_t writes;
	atomic_uint_fast64_t evictions;
	atomic_uint_fast64_t damaged;
	atomic_uint_fast64_t io_errors;
	atomic_uint_fast64_t full;
	atomic_uint_fast64_t busy;
	atomic_uint_fast64_t fresh_starts;
};

struct disk {
	uint64_t limit;
	enum disk_history history;
	atomic_int quick_read_flags; /* make a read fail rather than wait */
	struct disk_directory directory;
	struct disk_index index;
	struct disk_queues queues;
	struct disk_log log;
	struct disk_evictor evictor;
	struct disk_counters counters;
};

static inline struct disk_entry
disk_entry_of(const struct disk_segment *segment, const struct disk_row *row,
	      uint32_t index)
{
	return (struct disk_entry){
		.hash = row->hash,
		.offset = row->offset,
		.size = row->size,
		.row = index,
		.slot = segment->slot,
		.is_object = row->is_object,
	};
}

/* threads.c */

int disk_threads_start(struct disk *disk);
void disk_threads_stop(struct disk *disk);
void disk_wait_loaded(struct disk *disk, unsigned int ms);

/* queue.c: any thread */

/* A zeroed operation with @space bytes after it; NULL without memory. */
struct disk_op *disk_op_new(enum disk_op_kind kind, size_t space);

/* Takes @op. Returns -EINPROGRESS, or -EBUSY for a get or a put. */
int disk_submit(struct disk *disk, struct disk_op *op);

/* The operation has had its effect, and gives up its place in line. */
void disk_retire(struct disk *disk, struct disk_op *op);

/* For how long the oldest operation that no thread has begun has waited. */
uint32_t disk_longest_wait_ms(struct disk *disk);

/* Queues a removal of whatever @hash names, unless one is the last in line. */
void disk_discard(struct disk *disk, uint64_t hash);

/* The kind of the last change in line for @hash, or DISK_OP_GET if none. */
enum disk_op_kind disk_last_pending(struct disk *disk, uint64_t hash);
bool disk_pending_purge_matches(struct disk *disk, struct disk_labels labels);

/* port.c */

struct disk *disk_port_disk(const struct disk_port *port);
/* disk_submit(), with the completion going to @port if @op has a callback. */
int disk_port_submit(struct disk_port *port, struct disk_op *op);
/* From an I/O thread: hands @op to its port, or frees it. */
void disk_op_complete(struct disk_op *op);

/* read.c: any thread */

enum disk_reader {
	DISK_BY_CALLER,
	DISK_BY_READER,
	DISK_BY_WRITER,
};

/*
 * Carries out a get, setting @op->value on a hit. Returns 0, -ENOENT, or
 * -EAGAIN if it has to move on: from the caller to a reader because it would
 * wait, and from either to the writer because a put of its key is in line.
 */
int disk_read(struct disk *disk, struct disk_op *op, enum disk_reader reader);

/* log.c: the writer */

/* Takes a segment that disk_segment_open() returned, as its queue's newest. */
void disk_log_add(struct disk *disk, struct disk_segment *segment);
void disk_log_recharge(struct disk *disk, struct disk_segment *segment);
void disk_log_close(struct disk *disk, struct disk_segment *segment);
void disk_log_requeue(struct disk *disk, struct disk_segment *segment);
void disk_log_count_error(struct disk *disk, int err);

/* The most that appending such a record can add to the bytes used. */
uint64_t disk_log_cost(const struct disk_header *header);

/* Writes a record, and points the index at it in place of any other. */
int disk_log_append(struct disk *disk, enum disk_queue queue,
		    const struct disk_draft *draft, unsigned int uses);

/* Puts a record that is on the disk in the index, or else kills it. */
int disk_log_enter(struct disk *disk, const struct disk_entry *entry);

/*
 * Ends a record that was entered, for good, at worst by dropping its segment.
 * The first is for one that the index no longer names.
 */
void disk_log_kill(struct disk *disk, const struct disk_entry *entry);
void disk_log_remove(struct disk *disk, const struct disk_entry *entry);
/* As disk_log_kill(), but the record stays readable until its segment goes. */
void disk_log_forget(struct disk *disk, const struct disk_entry *entry);

/* Is that row of @segment's table the record that the index names? */
bool disk_log_is_live(struct disk *disk, const struct disk_segment *segment,
		      const struct disk_table *table, uint32_t row,
		      struct disk_entry *entry);

/* Reads or rebuilds a closed segment's table. On failure drops the segment. */
bool disk_log_table(struct disk *disk, struct disk_segment *segment,
		    struct disk_table *table, bool with_labels);

/*
 * Unlinks a segment and forgets its records, faster given its @table. The struct
 * lasts at least until the next disk_log_reap().
 */
void disk_log_drop(struct disk *disk, struct disk_segment *segment,
		   const struct disk_table *table);
/* Frees the dropped segments that nobody reads, and retries the stuck ones. */
void disk_log_reap(struct disk *disk);

/* Makes the kills and drops so far proof against a power cut. */
int disk_log_sync(struct disk *disk);

/* Any thread. False: no crash can bring back a record that the index lacks. */
bool disk_log_may_return(struct disk *disk, uint64_t hash);

/* directory.c */

/* Returns 0 or -errno, and in either case needs disk_directory_close(). */
int disk_directory_open(struct disk *disk, const char *path, int locked);
/* Gives up its share in the lock. */
void disk_directory_unlock(struct disk *disk);
void disk_directory_close(struct disk *disk);
/* The writer notices what has been deleted or replaced. Cheap until it is due. */
void disk_directory_check(struct disk *disk);

/* load.c */

/* Empties a directory whose segments won't be indexed. Returns 0 or -errno. */
int disk_delete_segments(struct disk *disk, int dir);
/* Opens the segments in the directory, before the threads start. */
int disk_load_directory(struct disk *disk, char culprit[DISK_NAME_MAX]);
/* The writer indexes one segment. Returns false if none was left. */
bool disk_load_step(struct disk *disk);

/* write.c: the writer, but for disk_purge_matches() */

/* Carries out any operation but a get. Returns whether it needs a sync. */
bool disk_write(struct disk *disk, struct disk_op *op);
bool disk_purge_matches(const struct disk_op *op, struct disk_labels labels);

/* evict.c: the writer */

/* Does a bounded piece of eviction if any is due, and says whether it did. */
bool disk_evict_step(struct disk *disk);
/* Evicts until @bytes more would fit. */
int disk_evict_make_room(struct disk *disk, uint64_t bytes);
/* The file system is full. Returns whether eviction will now make room. */
bool disk_evict_lower_ceiling(struct disk *disk);
/* Where a key that isn't stored should start. */
enum disk_queue disk_evict_admit(struct disk *disk, uint64_t hash);
void disk_evict_destroy(struct disk *disk);

#endif
