// SPDX-License-Identifier: GPL-2.0-or-later
/* The operations that wait for the I/O threads. */
#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "tier.h"

#define MAX_GETS 8192
#define MAX_PUT_WEIGHT (32 << 20)

struct disk_op *disk_op_new(enum disk_op_kind kind, size_t space)
{
	struct disk_op *op = malloc(sizeof(*op) + space);

	if (op)
		*op = (struct disk_op){ .kind = kind };
	return op;
}

static struct disk_pending *pending_by_hash(struct disk *disk, uint64_t hash)
{
	uint64_t mixed = hash * disk->index.multiplier >> 32;

	return &disk->queues.by_hash[mixed % DISK_PENDING_BUCKETS];
}

static struct disk_pending *pending_of(struct disk *disk,
				       const struct disk_op *op)
{
	if (op->kind == DISK_OP_PURGE_PREFIX || op->kind == DISK_OP_PURGE_TAG)
		return &disk->queues.purges;
	return pending_by_hash(disk, op->hash);
}

/* The queues' lock is held. */
static enum disk_op_kind last_pending(struct disk *disk, uint64_t hash)
{
	const struct disk_op *op;

	LIST_FOREACH(op, &pending_by_hash(disk, hash)->ops, pending)
		if (op->hash == hash)
			return op->kind;
	return DISK_OP_GET;
}

enum disk_op_kind disk_last_pending(struct disk *disk, uint64_t hash)
{
	if (!pending_by_hash(disk, hash)->count)
		return DISK_OP_GET;
	guard_mutex(&disk->queues.lock);
	return last_pending(disk, hash);
}

bool disk_pending_purge_matches(struct disk *disk, struct disk_labels labels)
{
	const struct disk_op *op;

	guard_mutex(&disk->queues.lock);
	LIST_FOREACH(op, &disk->queues.purges.ops, pending)
		if (disk_purge_matches(op, labels))
			break;
	return op;
}

static bool is_full(const struct disk_queues *queues, const struct disk_op *op)
{
	if (op->kind == DISK_OP_GET)
		return queues->gets == MAX_GETS;
	return queues->put_weight + op->weight > MAX_PUT_WEIGHT;
}

/*
 * Removals are never refused. Those that a caller waits for are as few as the
 * callers; dropping repeats bounds the others by the number of records.
 */
static bool is_repeat(struct disk *disk, const struct disk_op *op)
{
	return op->kind == DISK_OP_REMOVE && !op->port &&
	       last_pending(disk, op->hash) == DISK_OP_REMOVE;
}

static uint32_t wait_of_first(const struct disk_ops *ops)
{
	const struct disk_op *op = STAILQ_FIRST(ops);

	return op ? (uint32_t)clock_ticks() - op->submitted_ms : 0;
}

uint32_t disk_longest_wait_ms(struct disk *disk)
{
	uint32_t reads, writes;

	pthread_mutex_lock(&disk->queues.lock);
	reads = wait_of_first(&disk->queues.reads);
	writes = wait_of_first(&disk->queues.writes);
	pthread_mutex_unlock(&disk->queues.lock);
	return MAX(reads, writes);
}

int disk_submit(struct disk *disk, struct disk_op *op)
{
	struct disk_queues *queues = &disk->queues;
	pthread_cond_t *wake = NULL;
	int err = -EINPROGRESS;

	op->submitted_ms = clock_ticks();
	pthread_mutex_lock(&queues->lock);
	if (is_full(queues, op)) {
		disk->counters.busy++;
		err = -EBUSY;
	} else if (op->kind == DISK_OP_GET) {
		queues->gets++;
		STAILQ_INSERT_TAIL(&queues->reads, op, link);
		wake = &queues->wake_reader;
	} else if (!is_repeat(disk, op)) {
		struct disk_pending *pending = pending_of(disk, op);

		LIST_INSERT_HEAD(&pending->ops, op, pending);
		pending->count++;
		queues->put_weight += op->weight;
		STAILQ_INSERT_TAIL(&queues->writes, op, link);
		wake = &queues->wake_writer;
	}
	pthread_mutex_unlock(&queues->lock);
	if (wake)
		pthread_cond_signal(wake);
	else
		free(op);
	return err;
}

void disk_discard(struct disk *disk, uint64_t hash)
{
	struct disk_op *op = must_have(disk_op_new(DISK_OP_REMOVE, 0));

	op->hash = hash;
	disk_submit(disk, op);
}

void disk_retire(struct disk *disk, struct disk_op *op)
{
	guard_mutex(&disk->queues.lock);
	if (op->kind == DISK_OP_GET) {
		disk->queues.gets--;
	} else {
		LIST_REMOVE(op, pending);
		pending_of(disk, op)->count--;
		disk->queues.put_weight -= op->weight;
	}
}
