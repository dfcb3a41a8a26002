// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * S3-FIFO over segments. New records go to probation. When a queue's oldest
 * segment is due, its records that were used move to the main queue and the
 * file is unlinked; if most were used, the whole file moves instead. A key that
 * returns soon after leaving probation starts in the main queue.
 */
#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "tier.h"

#define PROBATION_SHARE 4 /* a quarter of the bytes used */
#define STEPS_PER_SEGMENT 32
#define MAX_SMALL_SEGMENT (1 << 20)
#define CEILING_MS 10000
#define MIN_SEGMENTS_WHEN_FULL 8
#define MIN_GHOSTS 1024

static uint64_t capacity(struct disk *disk)
{
	struct disk_evictor *evictor = &disk->evictor;

	if (evictor->ceiling && clock_ticks() >= evictor->ceiling_until)
		evictor->ceiling = 0;
	return evictor->ceiling ? evictor->ceiling : disk->limit;
}

/* A cache that has next to nothing keeps it, rather than trade it for new. */
bool disk_evict_lower_ceiling(struct disk *disk)
{
	if (disk->log.used / disk->log.segment_size < MIN_SEGMENTS_WHEN_FULL)
		return false;
	disk->evictor.ceiling = MIN(disk->log.used, disk->limit);
	disk->evictor.ceiling_until = clock_ticks() + CEILING_MS;
	return true;
}

static uint32_t *ghost_of(const struct disk_evictor *evictor, uint64_t hash)
{
	return &evictor->ghosts[(hash >> 32) % evictor->ghost_count];
}

/* There are about as many ghosts as records. A new one displaces an old one. */
static void add_ghost(struct disk *disk, uint64_t hash)
{
	size_t wanted = MAX(disk->index.records, MIN_GHOSTS);
	struct disk_evictor *evictor = &disk->evictor;

	if (evictor->ghost_count < wanted / 2 ||
	    evictor->ghost_count > wanted * 4) {
		free(evictor->ghosts);
		evictor->ghosts = calloc(wanted, sizeof(*evictor->ghosts));
		disk->index.memory -= evictor->ghost_count * sizeof(uint32_t);
		evictor->ghost_count = evictor->ghosts ? wanted : 0;
		disk->index.memory += evictor->ghost_count * sizeof(uint32_t);
	}
	if (evictor->ghost_count)
		*ghost_of(evictor, hash) = hash | 1;
}

enum disk_queue disk_evict_admit(struct disk *disk, uint64_t hash)
{
	const struct disk_evictor *evictor = &disk->evictor;

	if (!evictor->ghost_count ||
	    *ghost_of(evictor, hash) != (uint32_t)(hash | 1))
		return DISK_PROBATION;
	*ghost_of(evictor, hash) = 0;
	return DISK_MAIN;
}

struct survey {
	struct disk_segment *smallest; /* these two are closed */
	struct disk_segment *sparsest;
	uint64_t bytes[DISK_QUEUES];
};

static double density(const struct disk_segment *segment)
{
	return segment->end ? (double)segment->live_bytes / segment->end : 0;
}

static void survey_segment(struct survey *survey, struct disk_segment *segment)
{
	survey->bytes[segment->name.queue] += segment->charge;
	if (segment->state == DISK_OPEN)
		return;
	if (!survey->smallest ||
	    segment->live_bytes < survey->smallest->live_bytes)
		survey->smallest = segment;
	if (!survey->sparsest || density(segment) < density(survey->sparsest))
		survey->sparsest = segment;
}

static struct survey survey_log(struct disk_log *log)
{
	struct disk_segment *segment;
	struct survey survey = { 0 };

	for (int queue = 0; queue < DISK_QUEUES; queue++)
		TAILQ_FOREACH(segment, &log->queues[queue], link)
			survey_segment(&survey, segment);
	return survey;
}

static bool has_too_many_files(const struct disk *disk)
{
	return disk->log.count > disk->evictor.max_segments;
}

/*
 * Space that dead records hold, and the small files that restarts leave, are
 * won back first and without loss. Then the queues take their turns.
 */
static struct disk_segment *choose_victim(struct disk *disk, bool *keep_all)
{
	struct disk_log *log = &disk->log;
	struct survey survey = survey_log(log);
	uint64_t probation = survey.bytes[DISK_PROBATION];

	*keep_all = true;
	if (survey.sparsest && density(survey.sparsest) < 0.5)
		return survey.sparsest;
	if (survey.smallest && has_too_many_files(disk) &&
	    survey.smallest->live_bytes <
		    MIN(log->segment_size / 4, MAX_SMALL_SEGMENT))
		return survey.smallest;

	*keep_all = false;
	if (probation * PROBATION_SHARE >= probation + survey.bytes[DISK_MAIN])
		return TAILQ_FIRST(&log->queues[DISK_PROBATION]);
	return TAILQ_FIRST(&log->queues[DISK_MAIN]);
}

static bool is_live(struct disk *disk, uint32_t row, struct disk_entry *entry)
{
	return disk_log_is_live(disk, disk->evictor.victim,
				&disk->evictor.table, row, entry);
}

static bool is_mostly_used(struct disk *disk)
{
	struct disk_entry entry;
	uint64_t used = 0;

	for (uint32_t row = 0; row < disk->evictor.table.count; row++)
		if (is_live(disk, row, &entry) && entry.uses)
			used += entry.size;
	return used * 4 > (uint64_t)disk->evictor.victim->end * 3;
}

static void requeue_victim(struct disk *disk)
{
	struct disk_evictor *evictor = &disk->evictor;

	for (uint32_t i = 0; i < evictor->table.count; i++) {
		struct disk_row row = disk_table_row(&evictor->table, i);
		struct disk_entry *entry;

		entry = disk_index_lock(&disk->index, row.hash);
		if (disk_entry_is_at(entry, evictor->victim->slot,
				     row.offset) &&
		    entry->uses)
			entry->uses--;
		disk_index_unlock(&disk->index, row.hash);
	}
	disk_log_requeue(disk, evictor->victim);
	evictor->requeues++;
}

static void release_victim(struct disk_evictor *evictor)
{
	if (evictor->victim)
		evictor->victim->users--;
	evictor->victim = NULL;
	disk_table_free(&evictor->table);
}

static void start_victim(struct disk *disk, struct disk_segment *victim)
{
	struct disk_evictor *evictor = &disk->evictor;

	if (victim->state == DISK_OPEN)
		disk_log_close(disk, victim);
	if (!disk_log_table(disk, victim, &evictor->table, true))
		return;
	victim->users++;
	evictor->victim = victim;
	evictor->next_row = 0;
	if (evictor->keep_all || !is_mostly_used(disk))
		return;

	/* If all is in use as fast as it comes round, something has to go. */
	if (evictor->requeues > DISK_MAX_USES * disk->log.count) {
		evictor->next_row = evictor->table.count;
		return;
	}
	requeue_victim(disk);
	release_victim(evictor);
}

/* The checksums travel with the record, so damage to its body stays evident. */
static void move_record(struct disk *disk, const struct disk_entry *entry)
{
	const struct disk_segment *victim = disk->evictor.victim;
	bool as_is = disk->evictor.keep_all;
	struct iovec body;
	struct disk_draft draft = { .hash = entry->hash,
				    .head = malloc(entry->size),
				    .body = &body,
				    .body_count = 1 };
	struct disk_header *header = &draft.header;

	if (!draft.head ||
	    disk_segment_read(victim, draft.head, entry->size, entry->offset,
			      0) ||
	    !disk_header_decode(draft.head, victim->name.salt, entry->offset,
				header) ||
	    header->flags & DISK_IS_DEAD ||
	    disk_record_size(header) != entry->size ||
	    disk_head_sum(header, draft.head) != header->head_sum ||
	    disk->log.used + disk_log_cost(header) > capacity(disk))
		goto out;

	body.iov_base = draft.head + disk_head_size(header);
	body.iov_len = header->body_len;
	if (disk_log_append(disk, as_is ? victim->name.queue : DISK_MAIN,
			    &draft, entry->uses - !as_is))
		goto out;
	/* A body that a crash brings back is of no use without its object. */
	if (disk->log.is_shared && !entry->is_object)
		disk_log_forget(disk, entry);
	else
		disk_log_kill(disk, entry);
out:
	free(draft.head);
}

void disk_on_eviction(struct disk *disk, disk_evicted_fn *notify)
{
	disk->evictor.notify = notify;
}

static void notify_evicted(struct disk *disk, const struct disk_table *table)
{
	disk_evicted_fn *notify = disk->evictor.notify;
	struct disk_entry entry;
	size_t cursor = 0;

	for (uint32_t i = 0; notify && i < table->count; i++) {
		struct disk_labels labels =
			disk_table_next_labels(table, &cursor);
		struct disk_row row = disk_table_row(table, i);

		if (row.is_object &&
		    !disk_index_get(&disk->index, row.hash, &entry))
			notify(labels.name);
	}
}

static void finish_victim(struct disk *disk)
{
	struct disk_evictor *evictor = &disk->evictor;
	struct disk_segment *victim = evictor->victim;
	struct disk_entry entry;

	if (victim->name.queue == DISK_PROBATION)
		for (uint32_t row = 0; row < evictor->table.count; row++)
			if (is_live(disk, row, &entry))
				add_ghost(disk, entry.hash);
	if (!victim->dropped)
		disk->counters.evictions += victim->live_records;
	disk_log_drop(disk, victim, &evictor->table);
	notify_evicted(disk, &evictor->table);
	release_victim(evictor);
	evictor->requeues = 0;
}

static void continue_victim(struct disk *disk)
{
	struct disk_evictor *evictor = &disk->evictor;
	struct disk_entry entry;
	size_t moved = 0;

	while (evictor->next_row < evictor->table.count) {
		if (moved >= disk->log.segment_size / STEPS_PER_SEGMENT)
			return;
		if (!is_live(disk, evictor->next_row++, &entry) ||
		    entry.is_bad || !(entry.uses || evictor->keep_all))
			continue;
		move_record(disk, &entry);
		moved += entry.size;
	}
	finish_victim(disk);
}

/* Returns false if nothing is left to evict. */
static bool evict_some(struct disk *disk)
{
	struct disk_evictor *evictor = &disk->evictor;
	struct disk_segment *victim;

	if (evictor->victim) {
		continue_victim(disk);
		return true;
	}
	victim = choose_victim(disk, &evictor->keep_all);
	if (victim)
		start_victim(disk, victim);
	return victim;
}

static bool drop_empty(struct disk *disk)
{
	struct disk_segment *smallest = survey_log(&disk->log).smallest;

	disk->log.has_empty = smallest && !smallest->live_records;
	if (disk->log.has_empty)
		disk_log_drop(disk, smallest, NULL);
	return disk->log.has_empty;
}

/*
 * One segment's room is kept for the records that eviction moves. Eviction
 * starts another segment earlier, so that puts seldom wait for it.
 */
bool disk_evict_step(struct disk *disk)
{
	struct disk_log *log = &disk->log;

	if (log->has_empty && drop_empty(disk))
		return true;
	if (!disk->evictor.victim && !has_too_many_files(disk) &&
	    log->used - log->dropped_bytes + 2ULL * log->segment_size <=
		    capacity(disk))
		return false;
	return evict_some(disk);
}

int disk_evict_make_room(struct disk *disk, uint64_t bytes)
{
	struct disk_log *log = &disk->log;

	while (log->used + bytes + log->segment_size > capacity(disk)) {
		uint64_t before = log->used;

		disk_log_reap(disk);
		if (log->used < before)
			continue;
		/* Slow readers hold dropped files; don't evict all for them. */
		if (log->dropped_bytes > capacity(disk) / 4) {
			disk->counters.busy++;
			return -EBUSY;
		}
		if (bytes > capacity(disk) / 2 || !evict_some(disk)) {
			disk->counters.full++;
			return -ENOSPC;
		}
	}
	return 0;
}

void disk_evict_destroy(struct disk *disk)
{
	release_victim(&disk->evictor);
	free(disk->evictor.ghosts);
}
