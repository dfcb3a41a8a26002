// SPDX-License-Identifier: GPL-2.0-or-later
/* Start-up: finds the segments, and builds the index from their tables. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "tier.h"

/* Segments are numbered from here by agents that keep a file of removals. */
#define JOURNAL_SEQUENCE (1ULL << 32)

static int is_segment_name(const struct dirent *file)
{
	struct disk_name name;

	return disk_name_parse(file->d_name, &name);
}

/* Calls @visit with each segment that is not of a newer format, until it fails. */
static int for_each_segment(struct disk *disk, int dir,
			    int (*visit)(struct disk *disk, int dir,
					 const char *text),
			    char culprit[DISK_NAME_MAX])
{
	struct dirent **files;
	/* Names sort by sequence, so each queue comes out oldest first. */
	int count = scandirat(dir, ".", &files, is_segment_name, alphasort);
	int err = count < 0 ? -errno : 0;
	bool has_newer = false;

	if (err)
		return err;
	for (int i = 0; i < count; i++) {
		const char *text = files[i]->d_name;
		struct disk_name name;

		disk_name_parse(text, &name);
		if (name.version > DISK_FORMAT_VERSION) {
			if (!has_newer)
				log_line(
					"%s/%s has a newer format than this tpotd reads; it and any like it are left alone, and don't count towards 'disk'",
					disk->directory.path, text);
			has_newer = true;
		} else if (!err) {
			err = visit(disk, dir, text);
			if (err)
				snprintf(culprit, DISK_NAME_MAX, "%.63s", text);
		}
		free(files[i]);
	}
	free(files);
	return err;
}

static int delete_file(UNUSED struct disk *disk, int dir, const char *text)
{
	return unlinkat(dir, text, 0) && errno != ENOENT && errno != EISDIR ?
		       -errno :
		       0;
}

/*
 * A segment of ours that won't be indexed has to go: it would miss removals, and
 * could bring their records back at a later start.
 */
static int open_segment(struct disk *disk, int dir, const char *text)
{
	struct disk_log *log = &disk->log;
	struct disk_segment *segment = NULL;
	struct disk_name name;
	struct stat st;

	if (fstatat(dir, text, &st, AT_SYMLINK_NOFOLLOW) == 0 &&
	    !S_ISREG(st.st_mode))
		return 0;
	disk_name_parse(text, &name);
	if (name.version == DISK_FORMAT_VERSION && log->count < DISK_SLOTS) {
		segment = disk_segment_open(dir, &name, DISK_EXISTING);
		if (!segment &&
		    (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
			return -errno;
	}
	if (!segment) {
		log->dir_unsynced = true;
		return delete_file(disk, dir, text);
	}
	disk_log_add(disk, segment);
	disk_log_recharge(disk, segment);
	log->next_sequence = name.sequence + 1;
	disk->counters.loading++;
	return 0;
}

int disk_delete_segments(struct disk *disk, int dir)
{
	char culprit[DISK_NAME_MAX];
	int err = for_each_segment(disk, dir, delete_file, culprit);

	return !err && fsync(dir) && errno != EINVAL ? -errno : err;
}

int disk_load_directory(struct disk *disk, char culprit[DISK_NAME_MAX])
{
	int err = for_each_segment(disk, disk->log.dir, open_segment, culprit);

	if (disk->log.next_sequence > JOURNAL_SEQUENCE) {
		disk->history = DISK_HAD_JOURNAL;
	} else {
		disk->history = disk->log.count ? DISK_HAD_NO_JOURNAL :
						  DISK_WAS_EMPTY;
		disk->log.next_sequence = JOURNAL_SEQUENCE;
	}
	return err;
}

static bool read_live_header(struct disk *disk, const struct disk_entry *entry,
			     struct disk_header *header)
{
	const struct disk_segment *segment = disk->log.by_slot[entry->slot];
	uint8_t bytes[DISK_HEADER_SIZE];

	return !disk_segment_read(segment, bytes, sizeof(bytes), entry->offset,
				  0) &&
	       disk_header_decode(bytes, segment->name.salt, entry->offset,
				  header) &&
	       !(header->flags & DISK_IS_DEAD);
}

/*
 * Two rows have one key after a crash between a kill and its mark, or in the
 * middle of a move. A power cut can leave two values, with no telling which is
 * the later; then both go.
 */
static void enter_duplicate(struct disk *disk, const struct disk_entry *old,
			    const struct disk_entry *new)
{
	struct disk_header a, b;
	bool old_lives = read_live_header(disk, old, &a);
	bool new_lives = read_live_header(disk, new, &b);
	bool differ = old_lives && new_lives &&
		      (a.head_sum != b.head_sum || a.body_sum != b.body_sum);

	disk_log_enter(disk, new);
	if (new_lives) {
		disk_log_kill(disk, old);
		if (differ)
			disk_log_remove(disk, new);
	} else {
		disk_index_set(&disk->index, old);
		disk_log_kill(disk, new);
	}
}

static bool is_in_bounds(const struct disk_segment *segment,
			 const struct disk_row *row)
{
	return row->size >= DISK_HEADER_SIZE && row->size <= DISK_MAX_RECORD &&
	       (uint64_t)row->offset + row->size <= segment->end;
}

static void enter_table(struct disk *disk, struct disk_segment *segment,
			const struct disk_table *table)
{
	for (uint32_t i = 0; i < table->count && !segment->dropped; i++) {
		struct disk_row row = disk_table_row(table, i);
		struct disk_entry entry = disk_entry_of(segment, &row, i), old;

		if (disk_table_is_dead(table, i) ||
		    !is_in_bounds(segment, &row))
			continue;
		if (disk_index_get(&disk->index, row.hash, &old))
			enter_duplicate(disk, &old, &entry);
		else
			disk_log_enter(disk, &entry);
	}
	disk->log.has_empty |= !segment->live_records;
}

/* The main queue goes first, having what is asked for most. */
static struct disk_segment *next_unread(struct disk *disk)
{
	struct disk_segment *segment;

	for (int queue = DISK_MAIN; queue >= 0; queue--)
		TAILQ_FOREACH(segment, &disk->log.queues[queue], link)
			if (segment->state == DISK_UNREAD)
				return segment;
	return NULL;
}

bool disk_load_step(struct disk *disk)
{
	struct disk_segment *segment = next_unread(disk);
	struct disk_table table = { 0 };

	if (!segment)
		return false;
	if (disk_segment_read_table(segment, &table, false) &&
	    disk_log_table(disk, segment, &table, true)) {
		disk_log_count_error(disk, disk_segment_seal(segment, &table));
		disk_log_recharge(disk, segment);
	}
	enter_table(disk, segment, &table);
	disk_table_free(&table);
	disk->counters.loading--;
	return true;
}
