// SPDX-License-Identifier: GPL-2.0-or-later
/* Puts, removes, purges and scans, as the writer carries them out. */
#include <errno.h>
#include <string.h>

#include "base/le.h"
#include "checksum.h"
#include "tier.h"

static void sum_pieces(struct disk_draft *draft)
{
	uint8_t *end = draft->head + disk_head_size(&draft->header);
	uint8_t *at = end - disk_piece_sums_size(&draft->header);
	const struct iovec *part = draft->body;
	size_t left = draft->header.body_len, skip = 0;
	XXH3_state_t state;

	XXH3_INITSTATE(&state);
	while (at < end) {
		size_t wanted = MIN(left, DISK_PIECE_SIZE);

		left -= wanted;
		XXH3_64bits_reset(&state);
		while (wanted) {
			size_t len = MIN(wanted, part->iov_len - skip);

			XXH3_64bits_update(&state,
					   (char *)part->iov_base + skip, len);
			wanted -= len;
			skip += len;
			if (skip == part->iov_len) {
				part++;
				skip = 0;
			}
		}
		le_put(&at, 8, XXH3_64bits_digest(&state));
	}
}

static void sum_draft(struct disk_draft *draft)
{
	XXH3_state_t state;

	XXH3_INITSTATE(&state);
	XXH3_64bits_reset(&state);
	for (unsigned int i = 0; i < draft->body_count; i++)
		XXH3_64bits_update(&state, draft->body[i].iov_base,
				   draft->body[i].iov_len);
	draft->header.body_sum = XXH3_64bits_digest(&state);
	sum_pieces(draft);
	draft->header.head_sum = disk_head_sum(&draft->header, draft->head);
}

/* The old record dies first, so that no crash leaves a key with two values. */
static int put(struct disk *disk, struct disk_draft *draft)
{
	struct disk_entry old = { 0 };
	enum disk_queue queue;
	int err;

	if (disk_index_get(&disk->index, draft->hash, &old)) {
		queue = disk->log.by_slot[old.slot]->name.queue;
		disk_log_remove(disk, &old);
	} else {
		queue = disk_evict_admit(disk, draft->hash);
	}

	sum_draft(draft);
	for (int tries = 0; tries < 2; tries++) {
		err = disk_evict_make_room(disk, disk_log_cost(&draft->header));
		if (err)
			return err;
		err = disk_log_append(disk, queue, draft, old.uses);
		if ((err != -ENOSPC && err != -EDQUOT) ||
		    !disk_evict_lower_ceiling(disk))
			break;
	}
	disk->counters.writes += !err;
	return err;
}

static void remove_key(struct disk *disk, uint64_t hash)
{
	struct disk_entry entry;

	if (disk_index_get(&disk->index, hash, &entry))
		disk_log_remove(disk, &entry);
}

bool disk_has_tag(struct str tags, struct str tag)
{
	while (tags.len)
		if (str_equal(str_cut(&tags, '\0'), tag))
			return true;
	return false;
}

bool disk_purge_matches(const struct disk_op *op, struct disk_labels labels)
{
	if (op->kind == DISK_OP_PURGE_TAG)
		return disk_has_tag(labels.tags, op->key);
	return labels.name.len && str_starts(labels.name, op->key);
}

/* Moves *@row and *@cursor past the next live record that @op matches. */
static bool next_match(struct disk *disk, const struct disk_op *op,
		       const struct disk_segment *segment,
		       const struct disk_table *table, uint32_t *row,
		       size_t *cursor, struct disk_entry *entry)
{
	while (*row < table->count) {
		struct disk_labels labels =
			disk_table_next_labels(table, cursor);
		uint32_t this_row = (*row)++;

		if (disk_purge_matches(op, labels) &&
		    disk_log_is_live(disk, segment, table, this_row, entry))
			return true;
	}
	return false;
}

static void purge_table(struct disk *disk, struct disk_op *op,
			struct disk_segment *segment,
			const struct disk_table *table)
{
	uint32_t row = 0, matches = 0;
	struct disk_entry entry;
	size_t cursor = 0;

	while (next_match(disk, op, segment, table, &row, &cursor, &entry)) {
		op->result += entry.is_object;
		matches++;
	}
	if (!matches)
		return;
	if (matches == segment->live_records) {
		disk_log_drop(disk, segment, table);
		return;
	}
	row = 0;
	cursor = 0;
	while (next_match(disk, op, segment, table, &row, &cursor, &entry))
		disk_log_remove(disk, &entry);
}

static void purge_queue(struct disk *disk, struct disk_op *op,
			struct disk_segments *queue)
{
	struct disk_segment *segment, *next;

	for (segment = TAILQ_FIRST(queue); segment; segment = next) {
		struct disk_table table = { 0 };

		next = TAILQ_NEXT(segment, link);
		if (segment->state == DISK_OPEN)
			purge_table(disk, op, segment, &segment->table);
		else if (disk_log_table(disk, segment, &table, true))
			purge_table(disk, op, segment, &table);
		disk_table_free(&table);
	}
}

bool disk_write(struct disk *disk, struct disk_op *op)
{
	switch (op->kind) {
	case DISK_OP_PUT:
		op->result = put(disk, &op->draft);
		return false;
	case DISK_OP_REMOVE:
		remove_key(disk, op->hash);
		return op->port;
	case DISK_OP_SCAN:
		op->scan->cursor = disk_index_scan(
			&disk->index, op->scan->cursor, &op->scan->places);
		return false;
	default:
		for (int queue = 0; queue < DISK_QUEUES; queue++)
			purge_queue(disk, op, &disk->log.queues[queue]);
		return op->port;
	}
}
