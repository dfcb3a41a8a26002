// SPDX-License-Identifier: GPL-2.0-or-later
/* The disk tier's entry points: they check arguments and make operations. */
#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "tier.h"

#define LOAD_WAIT_MS 500
/* The old process serves meanwhile. */
#define FROZEN_LOAD_WAIT_MS 10000

static void free_segments(struct disk_segments *segments)
{
	struct disk_segment *segment, *next;

	for (segment = TAILQ_FIRST(segments); segment; segment = next) {
		next = TAILQ_NEXT(segment, link);
		disk_segment_free(segment);
	}
}

static void free_disk(struct disk *disk)
{
	disk_evict_destroy(disk);
	for (int queue = 0; queue < DISK_QUEUES; queue++)
		free_segments(&disk->log.queues[queue]);
	free_segments(&disk->log.dropped);
	disk_index_destroy(&disk->index);
	disk_directory_close(disk);
	free(disk);
}

static int start(struct disk *disk, const char *directory, int locked,
		 char culprit[DISK_NAME_MAX])
{
	int err;

	for (int queue = 0; queue < DISK_QUEUES; queue++)
		TAILQ_INIT(&disk->log.queues[queue]);
	TAILQ_INIT(&disk->log.dropped);
	disk_index_init(&disk->index);

	err = disk_directory_open(disk, directory, locked);
	if (err)
		return err;
	err = disk_load_directory(disk, culprit);
	return err ? err : disk_threads_start(disk);
}

static struct disk *open_as(enum disk_mode mode, const char *directory,
			    uint64_t size, int locked,
			    char error[DISK_ERROR_MAX])
{
	struct disk *disk = sodium_init() < 0 ? NULL : calloc(1, sizeof(*disk));
	char culprit[DISK_NAME_MAX] = "";
	int err = -ENOMEM;

	if (disk) {
		disk->limit = MIN(MAX(size, DISK_MIN_SIZE), DISK_MAX_SIZE);
		disk->queues.mode = mode;
		err = start(disk, directory, locked, culprit);
	}
	if (!err) {
		disk_wait_loaded(disk, mode == DISK_WRITING ?
					       LOAD_WAIT_MS :
					       FROZEN_LOAD_WAIT_MS);
		return disk;
	}

	if (err == -EBUSY)
		snprintf(
			error, DISK_ERROR_MAX,
			"the cache directory %.300s is in use by another tpotd",
			directory);
	else
		snprintf(error, DISK_ERROR_MAX,
			 "can't use the cache directory %.300s: %s%s%s",
			 directory, culprit, *culprit ? ": " : "",
			 strerror(-err));
	if (disk)
		free_disk(disk);
	return NULL;
}

struct disk *disk_open(const char *directory, uint64_t size,
		       char error[DISK_ERROR_MAX])
{
	return open_as(DISK_WRITING, directory, size, -1, error);
}

struct disk *disk_open_frozen(const char *directory, uint64_t size, int locked,
			      char error[DISK_ERROR_MAX])
{
	return open_as(DISK_FROZEN, directory, size, locked, error);
}

int disk_get_directory(const struct disk *disk)
{
	return disk->log.dir;
}

void disk_set_shared(struct disk *disk, bool is_shared)
{
	disk->log.is_shared = is_shared;
}

void disk_close(struct disk *disk)
{
	if (!disk)
		return;
	disk_threads_stop(disk);
	free_disk(disk);
}

/* A change leaves the line only after the index has it, so look in this order. */
static bool may_exist(struct disk *disk, uint64_t hash)
{
	struct disk_entry entry;

	return disk->counters.loading ||
	       disk_last_pending(disk, hash) != DISK_OP_GET ||
	       disk_index_get(&disk->index, hash, &entry);
}

bool disk_may_have(struct disk *disk, struct str key)
{
	uint64_t hash = disk_key_hash(key);
	enum disk_op_kind last = disk_last_pending(disk, hash);
	struct disk_entry entry;

	if (last != DISK_OP_GET)
		return last == DISK_OP_PUT;
	return disk_index_get(&disk->index, hash, &entry);
}

void disk_touch(struct disk *disk, struct str key)
{
	uint64_t hash = disk_key_hash(key);
	struct disk_entry *entry = disk_index_lock(&disk->index, hash);

	if (entry && entry->uses < DISK_MAX_USES)
		entry->uses++;
	disk_index_unlock(&disk->index, hash);
}

static uint8_t *append(uint8_t *at, struct str s)
{
	return s.len ? mempcpy(at, s.p, s.len) : at;
}

static struct disk_op *op_with_key(enum disk_op_kind kind, struct str key,
				   void *arg)
{
	struct disk_op *op = must_have(disk_op_new(kind, key.len));

	append((uint8_t *)op->space, key);
	op->key = str_make(op->space, key.len);
	op->arg = arg;
	return op;
}

static int get(struct disk_port *port, struct disk_op *quick,
	       struct disk_value **value, disk_get_fn *done, void *arg)
{
	int err = disk_read(disk_port_disk(port), quick, DISK_BY_CALLER);
	struct disk_op *op;

	*value = quick->value;
	if (err != -EAGAIN)
		return err;
	op = op_with_key(DISK_OP_GET, quick->key, arg);
	op->hash = quick->hash;
	op->flags = quick->flags;
	op->is_by_hash = quick->is_by_hash;
	op->got = done;
	return disk_port_submit(port, op);
}

int disk_get(struct disk_port *port, struct str key, unsigned int flags,
	     struct disk_value **value, disk_get_fn *done, void *arg)
{
	struct disk_op quick = { .hash = disk_key_hash(key),
				 .key = key,
				 .flags = flags };

	return get(port, &quick, value, done, arg);
}

int disk_get_at(struct disk_port *port, uint64_t place,
		struct disk_value **value, disk_get_fn *done, void *arg)
{
	struct disk_op quick = {
		.hash = disk_index_hash_at(&disk_port_disk(port)->index, place),
		.flags = DISK_GET_META | DISK_GET_UNSEEN,
		.is_by_hash = true,
	};

	return get(port, &quick, value, done, arg);
}

int disk_scan(struct disk_port *port, struct disk_scan *scan,
	      disk_done_fn *done, void *arg)
{
	struct disk_op *op = op_with_key(DISK_OP_SCAN, STR(""), arg);

	op->scan = scan;
	op->done = done;
	return disk_port_submit(port, op);
}

static size_t body_size(const struct disk_record *record)
{
	size_t size = 0;

	for (unsigned int i = 0; i < record->body_count; i++)
		size += record->body[i].iov_len;
	return size;
}

static bool is_too_big(const struct disk_record *record)
{
	return record->key.len > DISK_MAX_KEY ||
	       record->labels.name.len + record->labels.tags.len >
		       DISK_MAX_LABELS ||
	       record->meta.len > DISK_MAX_META ||
	       body_size(record) > DISK_MAX_BODY;
}

/* A body that may be left in its file gets room for the sums of its pieces. */
static struct disk_header header_of(const struct disk_record *record)
{
	struct disk_header header = {
		.flags = record->is_object ? DISK_IS_OBJECT : 0,
		.key_len = record->key.len,
		.name_len = record->labels.name.len,
		.tags_len = record->labels.tags.len,
		.meta_len = record->meta.len,
		.body_len = body_size(record),
	};
	struct disk_header summed = header;

	summed.flags |= DISK_HAS_PIECE_SUMS;
	summed.meta_len += disk_piece_sums_size(&summed);
	if (header.body_len < DISK_PIECE_SIZE ||
	    summed.meta_len > DISK_MAX_META)
		return header;
	return summed;
}

/* The operation's space holds the body's pieces, the head, and any copy. */
static struct disk_op *put_op(const struct disk_record *record, bool borrow)
{
	const struct disk_header header = header_of(record);
	unsigned int count = borrow ? record->body_count : 1;
	size_t space = count * sizeof(struct iovec) + disk_head_size(&header);
	struct disk_op *op;
	uint8_t *at;

	op = disk_op_new(DISK_OP_PUT, space + (borrow ? 0 : header.body_len));
	if (!op)
		return NULL;
	op->weight = sizeof(*op) + space + header.body_len;
	op->draft = (struct disk_draft){ .header = header,
					 .head = (uint8_t *)(op->space + count),
					 .body = op->space,
					 .body_count = count };
	at = op->draft.head + DISK_HEADER_SIZE;
	at = append(at, record->key);
	at = append(at, record->labels.name);
	at = append(at, record->labels.tags);
	at = append(at, record->meta);
	at += disk_piece_sums_size(&header);
	if (!borrow)
		op->space[0] = (struct iovec){ at, header.body_len };
	for (unsigned int i = 0; i < record->body_count; i++) {
		if (borrow)
			op->space[i] = record->body[i];
		else
			at = append(at, str_make(record->body[i].iov_base,
						 record->body[i].iov_len));
	}
	return op;
}

int disk_put(struct disk_port *port, const struct disk_record *record,
	     disk_done_fn *done, void *arg)
{
	uint64_t hash = disk_key_hash(record->key);
	struct disk *disk = disk_port_disk(port);
	struct disk_op *op = NULL;
	int err = -E2BIG;

	if (!is_too_big(record)) {
		op = put_op(record,
			    done && record->body_count <= DISK_MAX_IOVECS);
		err = -ENOMEM;
	}
	if (op) {
		op->hash = hash;
		op->draft.hash = hash;
		op->done = done;
		op->arg = arg;
		err = disk_port_submit(port, op);
	}
	if (err != -EINPROGRESS && may_exist(disk, hash))
		disk_discard(disk, hash);
	return err;
}

static int submit_removal(struct disk_port *port, enum disk_op_kind kind,
			  struct str key, disk_done_fn *done, void *arg)
{
	struct disk_op *op = op_with_key(kind, key, arg);

	op->hash = disk_key_hash(key);
	op->done = done;
	return disk_port_submit(port, op);
}

int disk_remove(struct disk_port *port, struct str key, disk_done_fn *done,
		void *arg)
{
	struct disk *disk = disk_port_disk(port);
	uint64_t hash = disk_key_hash(key);

	if (!may_exist(disk, hash) &&
	    !(done && disk_log_may_return(disk, hash)))
		return 0;
	return submit_removal(port, DISK_OP_REMOVE, key, done, arg);
}

int disk_purge_prefix(struct disk_port *port, struct str prefix,
		      disk_done_fn *done, void *arg)
{
	return submit_removal(port, DISK_OP_PURGE_PREFIX, prefix, done, arg);
}

int disk_purge_tag(struct disk_port *port, struct str tag, disk_done_fn *done,
		   void *arg)
{
	return submit_removal(port, DISK_OP_PURGE_TAG, tag, done, arg);
}

enum disk_history disk_get_history(const struct disk *disk)
{
	return disk->history;
}

void disk_get_stats(struct disk *disk, struct disk_stats *stats)
{
	struct disk_counters *counters = &disk->counters;

	*stats = (struct disk_stats){
		.objects = disk->index.objects,
		.records = disk->index.records,
		.used = disk->log.used,
		.limit = disk->limit,
		.index_memory = disk->index.memory,
		.loading = counters->loading,
		.hits = counters->hits,
		.misses = counters->misses,
		.writes = counters->writes,
		.evictions = counters->evictions,
		.damaged = counters->damaged,
		.io_errors = counters->io_errors,
		.full = counters->full,
		.busy = counters->busy,
		.wait_ms = disk_longest_wait_ms(disk),
		.fresh_starts = counters->fresh_starts,
		.directory_error = disk->directory.error,
	};
}
