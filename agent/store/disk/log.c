// SPDX-License-Identifier: GPL-2.0-or-later
/* The set of segments: keeps the files, the index and the accounts in step. */

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tier.h"

/* A file's last block is charged whole. */
#define BLOCK_SIZE 4096
#define SEGMENT_OVERHEAD (DISK_TRAILER_SIZE + BLOCK_SIZE)
#define MAX_OPEN_LABELS (8 << 20)

void disk_log_count_error(struct disk *disk, int err)
{
	if (err == -EBADMSG)
		disk->counters.damaged++;
	else if (err == -ENOSPC || err == -EDQUOT || err == -EFBIG)
		disk->counters.full++;
	else if (err)
		disk->counters.io_errors++;
}

static void set_charge(struct disk *disk, struct disk_segment *segment,
		       uint64_t charge)
{
	disk->log.used += charge - segment->charge;
	segment->charge = charge;
}

void disk_log_recharge(struct disk *disk, struct disk_segment *segment)
{
	struct stat st;

	if (!fstat(segment->fd, &st))
		set_charge(disk, segment, st.st_size + BLOCK_SIZE);
}

void disk_log_add(struct disk *disk, struct disk_segment *segment)
{
	struct disk_log *log = &disk->log;

	while (log->by_slot[log->next_slot])
		log->next_slot = (log->next_slot + 1) % DISK_SLOTS;
	segment->slot = log->next_slot;
	log->by_slot[segment->slot] = segment;
	log->count++;
	TAILQ_INSERT_TAIL(&log->queues[segment->name.queue], segment, link);
}

void disk_log_close(struct disk *disk, struct disk_segment *segment)
{
	if (segment->state == DISK_OPEN)
		disk_log_count_error(disk, disk_segment_seal(segment,
							     &segment->table));
	disk_table_free(&segment->table);
	disk->log.open[segment->name.queue] = NULL;
	disk->log.has_empty |= !segment->live_records;
}

/* Makes a closed segment the newest of the main queue. */
void disk_log_requeue(struct disk *disk, struct disk_segment *segment)
{
	char old_text[DISK_NAME_MAX], text[DISK_NAME_MAX];
	struct disk_name name = segment->name;
	struct disk_log *log = &disk->log;

	name.queue = DISK_MAIN;
	name.sequence = log->next_sequence++;
	disk_name_format(&segment->name, old_text);
	disk_name_format(&name, text);
	if (!log->is_detached && renameat(log->dir, old_text, log->dir, text)) {
		disk_log_count_error(disk, -errno);
		disk_log_drop(disk, segment, NULL);
		return;
	}
	TAILQ_REMOVE(&log->queues[segment->name.queue], segment, link);
	segment->name.queue = name.queue;
	segment->name.sequence = name.sequence;
	TAILQ_INSERT_TAIL(&log->queues[DISK_MAIN], segment, link);
}

static int start_segment(struct disk *disk, enum disk_queue queue)
{
	struct disk_name name = { disk->log.next_sequence++, queue, 0,
				  DISK_FORMAT_VERSION };
	struct disk_segment *segment;
	unsigned int slots = disk->log.count;

	TAILQ_FOREACH(segment, &disk->log.dropped, link)
		slots++;
	if (slots == DISK_SLOTS)
		return -EMFILE;
	randombytes_buf(&name.salt, sizeof(name.salt));
	segment = disk_segment_open(disk->log.dir, &name,
				    disk->log.is_detached ? DISK_NAMELESS :
							    DISK_NEW);
	if (!segment)
		return -errno;
	disk_log_add(disk, segment);
	set_charge(disk, segment, SEGMENT_OVERHEAD);
	disk->log.open[queue] = segment;
	return 0;
}

static uint64_t record_charge(const struct disk_header *header)
{
	return disk_record_size(header) + disk_table_cost(header);
}

uint64_t disk_log_cost(const struct disk_header *header)
{
	return record_charge(header) + SEGMENT_OVERHEAD;
}

/* An empty segment takes a record of any size. */
static bool has_room(const struct disk *disk,
		     const struct disk_segment *segment, uint64_t charge)
{
	if (!segment->table.count)
		return true;
	return segment->charge + charge <= disk->log.segment_size &&
	       segment->table.count < DISK_MAX_ROWS &&
	       buf_len(&segment->table.labels) < MAX_OPEN_LABELS;
}

int disk_log_append(struct disk *disk, enum disk_queue queue,
		    const struct disk_draft *draft, unsigned int uses)
{
	struct disk_segment **open = &disk->log.open[queue];
	uint64_t charge = record_charge(&draft->header);
	struct disk_segment *segment;
	struct disk_entry entry;
	struct disk_row row;
	int err = 0;

	if (*open && !has_room(disk, *open, charge))
		disk_log_close(disk, *open);
	if (!*open)
		err = start_segment(disk, queue);
	segment = *open;
	if (segment)
		err = disk_segment_append(segment, draft, &row);
	if (err || !segment) {
		disk_log_count_error(disk, err);
		if (segment && segment->state != DISK_OPEN)
			disk_log_close(disk, segment);
		return err;
	}

	set_charge(disk, segment, segment->charge + charge);
	entry = disk_entry_of(segment, &row, segment->table.count - 1);
	entry.uses = uses;
	return disk_log_enter(disk, &entry);
}

int disk_log_enter(struct disk *disk, const struct disk_entry *entry)
{
	struct disk_segment *segment = disk->log.by_slot[entry->slot];

	segment->live_records++;
	segment->live_bytes += entry->size;
	if (disk_index_set(&disk->index, entry))
		return 0;
	disk_log_kill(disk, entry);
	return -ENOMEM;
}

static _Atomic uint64_t *unsynced_word(struct disk *disk, uint64_t hash)
{
	return &disk->log.unsynced[hash / 64 % DISK_UNSYNCED_WORDS];
}

static void set_all_unsynced(struct disk *disk, uint64_t bits)
{
	for (int i = 0; i < DISK_UNSYNCED_WORDS; i++)
		if (disk->log.unsynced[i] != bits)
			disk->log.unsynced[i] = bits;
}

bool disk_log_may_return(struct disk *disk, uint64_t hash)
{
	return *unsynced_word(disk, hash) >> hash % 64 & 1 || disk->log.stuck;
}

/* Call it before the entry leaves the index. */
static void forget(struct disk *disk, struct disk_segment *segment,
		   const struct disk_entry *entry)
{
	*unsynced_word(disk, entry->hash) |= 1ULL << entry->hash % 64;
	segment->live_records--;
	segment->live_bytes -= entry->size;
	disk->log.has_empty |= !segment->live_records;
}

void disk_log_forget(struct disk *disk, const struct disk_entry *entry)
{
	struct disk_segment *segment = disk->log.by_slot[entry->slot];

	if (!segment->dropped)
		forget(disk, segment, entry);
}

void disk_log_kill(struct disk *disk, const struct disk_entry *entry)
{
	struct disk_segment *segment = disk->log.by_slot[entry->slot];
	int err;

	if (segment->dropped || disk->log.is_detached) {
		disk_log_forget(disk, entry);
		return;
	}
	err = disk_segment_kill(segment, entry->offset, entry->size,
				entry->row);
	if (!err) {
		forget(disk, segment, entry);
		return;
	}
	/* A full file system that copies on write can still unlink. */
	disk_log_count_error(disk, err);
	disk_log_drop(disk, segment, NULL);
}

void disk_log_remove(struct disk *disk, const struct disk_entry *entry)
{
	disk_log_kill(disk, entry);
	disk_index_remove(&disk->index, entry->hash);
}

bool disk_log_is_live(struct disk *disk, const struct disk_segment *segment,
		      const struct disk_table *table, uint32_t row,
		      struct disk_entry *entry)
{
	struct disk_row listed = disk_table_row(table, row);

	return disk_index_get(&disk->index, listed.hash, entry) &&
	       disk_entry_is_at(entry, segment->slot, listed.offset);
}

bool disk_log_table(struct disk *disk, struct disk_segment *segment,
		    struct disk_table *table, bool with_labels)
{
	unsigned int damaged = 0;
	int err;

	if (segment->state == DISK_SEALED) {
		err = disk_segment_read_table(segment, table, with_labels);
		if (!err)
			return true;
		disk_log_count_error(disk, err);
	}
	err = disk_segment_scan(segment, table, &damaged);
	disk->counters.damaged += damaged;
	disk_log_count_error(disk, err);
	if (err)
		disk_log_drop(disk, segment, NULL);
	return !err;
}

/* A segment that can be neither unlinked nor emptied is stuck until it can. */
static void unlink_segment(struct disk *disk, struct disk_segment *segment)
{
	char name[DISK_NAME_MAX];
	bool is_stuck = false;

	if (disk->log.is_detached)
		return;
	disk->log.dir_unsynced = true;
	disk_name_format(&segment->name, name);
	if (unlinkat(disk->log.dir, name, 0) && errno != ENOENT) {
		if (!segment->stuck)
			disk_log_count_error(disk, -errno);
		is_stuck = ftruncate(segment->fd, 0) || fdatasync(segment->fd);
	}
	/* Its records can return until the directory has been synced. */
	if (segment->stuck && !is_stuck)
		set_all_unsynced(disk, UINT64_MAX);
	disk->log.stuck += is_stuck - segment->stuck;
	segment->stuck = is_stuck;
}

static void retry_stuck(struct disk *disk)
{
	struct disk_segment *segment;

	if (!disk->log.stuck)
		return;
	TAILQ_FOREACH(segment, &disk->log.dropped, link)
		if (segment->stuck)
			unlink_segment(disk, segment);
}

void disk_log_drop(struct disk *disk, struct disk_segment *segment,
		   const struct disk_table *table)
{
	enum disk_queue queue = segment->name.queue;
	struct disk_log *log = &disk->log;
	struct disk_entry entry;

	if (segment->dropped)
		return;
	unlink_segment(disk, segment);
	for (uint32_t row = 0; table && row < table->count; row++) {
		if (disk_log_is_live(disk, segment, table, row, &entry)) {
			forget(disk, segment, &entry);
			disk_index_remove(&disk->index, entry.hash);
		}
	}
	if (segment->live_records) {
		set_all_unsynced(disk, UINT64_MAX);
		disk_index_remove_slot(&disk->index, segment->slot);
	}

	if (log->open[queue] == segment)
		log->open[queue] = NULL;
	TAILQ_REMOVE(&log->queues[queue], segment, link);
	TAILQ_INSERT_TAIL(&log->dropped, segment, link);
	segment->dropped = true;
	log->count--;
	log->dropped_bytes += segment->charge;
}

/* Closing an unlinked file frees its blocks: too slow a job for its last user. */
void disk_log_reap(struct disk *disk)
{
	struct disk_log *log = &disk->log;
	struct disk_segment *segment, *next;

	retry_stuck(disk);
	for (segment = TAILQ_FIRST(&log->dropped); segment; segment = next) {
		next = TAILQ_NEXT(segment, link);
		if (segment->users || segment->stuck)
			continue;
		TAILQ_REMOVE(&log->dropped, segment, link);
		log->by_slot[segment->slot] = NULL;
		log->dropped_bytes -= segment->charge;
		log->used -= segment->charge;
		disk_segment_free(segment);
	}
}

static void sync_queue(struct disk *disk, struct disk_segments *queue)
{
	struct disk_segment *segment, *next;

	for (segment = TAILQ_FIRST(queue); segment; segment = next) {
		next = TAILQ_NEXT(segment, link);
		if (segment->unsynced && fdatasync(segment->fd)) {
			disk_log_count_error(disk, -errno);
			disk_log_drop(disk, segment, NULL);
		}
		segment->unsynced = false;
	}
}

int disk_log_sync(struct disk *disk)
{
	struct disk_log *log = &disk->log;

	retry_stuck(disk);
	for (int queue = 0; queue < DISK_QUEUES; queue++)
		sync_queue(disk, &log->queues[queue]);
	/* Some file systems have no way to sync a directory. */
	if (log->dir_unsynced && fsync(log->dir) && errno != EINVAL) {
		disk->counters.io_errors++;
		return -errno;
	}
	log->dir_unsynced = false;
	set_all_unsynced(disk, 0);
	return log->stuck ? -EIO : 0;
}
