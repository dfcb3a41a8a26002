// SPDX-License-Identifier: GPL-2.0-or-later
/* The I/O threads: one writer, and some readers. */

#include <errno.h>
#include <signal.h>
#include <time.h>

#include "base/alloc.h"
#include "tier.h"

#define OPS_PER_SYNC 64 /* the most that a finished removal waits behind */
#define REAP_INTERVAL_MS 250

static struct disk_op *pop(struct disk_ops *ops)
{
	struct disk_op *op = STAILQ_FIRST(ops);

	if (op)
		STAILQ_REMOVE_HEAD(ops, link);
	return op;
}

static struct timespec deadline_in(unsigned int ms)
{
	struct timespec at;

	clock_gettime(CLOCK_MONOTONIC, &at);
	at.tv_nsec += ms % 1000 * 1000000L;
	at.tv_sec += ms / 1000 + at.tv_nsec / 1000000000;
	at.tv_nsec %= 1000000000;
	return at;
}

static void *run_reader(void *arg)
{
	struct disk *disk = arg;
	struct disk_queues *queues = &disk->queues;

	for (;;) {
		struct disk_op *op;

		pthread_mutex_lock(&queues->lock);
		while (!(op = pop(&queues->reads)) && !queues->stopping)
			pthread_cond_wait(&queues->wake_reader, &queues->lock);
		pthread_mutex_unlock(&queues->lock);
		if (!op)
			return NULL;

		if (disk_read(disk, op, DISK_BY_READER) != -EAGAIN) {
			disk_retire(disk, op);
			disk_op_complete(op);
			continue;
		}
		pthread_mutex_lock(&queues->lock);
		STAILQ_INSERT_TAIL(&queues->writes, op, link);
		pthread_mutex_unlock(&queues->lock);
		pthread_cond_signal(&queues->wake_writer);
	}
}

static bool should_exit(struct disk_queues *queues)
{
	guard_mutex(&queues->lock);
	return queues->stopping && STAILQ_EMPTY(&queues->writes);
}

/* Changes wait for the whole index: a removal must find what it removes. */
static bool load(struct disk *disk)
{
	while (disk_load_step(disk))
		if (should_exit(&disk->queues))
			return false;
	guard_mutex(&disk->queues.lock);
	pthread_cond_broadcast(&disk->queues.loaded);
	return true;
}

void disk_wait_loaded(struct disk *disk, unsigned int ms)
{
	struct timespec deadline = deadline_in(ms);
	struct disk_queues *queues = &disk->queues;

	guard_mutex(&queues->lock);
	while (disk->counters.loading)
		if (pthread_cond_timedwait(&queues->loaded, &queues->lock,
					   &deadline))
			break;
}

/* Runs a batch of operations that share one sync. False: there were none. */
static bool write_batch(struct disk *disk)
{
	struct disk_ops unsynced = STAILQ_HEAD_INITIALIZER(unsynced);
	struct disk_op *op;
	int count, err;

	for (count = 0; count < OPS_PER_SYNC; count++) {
		bool needs_sync = false;

		pthread_mutex_lock(&disk->queues.lock);
		op = pop(&disk->queues.writes);
		if (disk->queues.writes_to_freeze)
			disk->queues.writes_to_freeze--;
		pthread_mutex_unlock(&disk->queues.lock);
		if (!op)
			break;
		if (op->kind == DISK_OP_GET)
			disk_read(disk, op, DISK_BY_WRITER);
		else
			needs_sync = disk_write(disk, op);
		disk_retire(disk, op);
		if (needs_sync)
			STAILQ_INSERT_TAIL(&unsynced, op, link);
		else
			disk_op_complete(op);
	}

	err = STAILQ_EMPTY(&unsynced) ? 0 : disk_log_sync(disk);
	while ((op = pop(&unsynced))) {
		op->result = err ? err : op->result;
		disk_op_complete(op);
	}
	return count;
}

static void wait_for_writes(struct disk *disk)
{
	struct timespec deadline = deadline_in(TAILQ_EMPTY(&disk->log.dropped) ?
						       DISK_CHECK_MS :
						       REAP_INTERVAL_MS);
	struct disk_queues *queues = &disk->queues;

	guard_mutex(&queues->lock);
	if (STAILQ_EMPTY(&queues->writes) && !queues->stopping &&
	    queues->mode != DISK_FREEZING)
		pthread_cond_timedwait(&queues->wake_writer, &queues->lock,
				       &deadline);
}

void disk_freeze(struct disk *disk)
{
	struct disk_queues *queues = &disk->queues;
	const struct disk_op *op;

	guard_mutex(&queues->lock);
	queues->mode = DISK_FREEZING;
	queues->writes_to_freeze = 0;
	STAILQ_FOREACH(op, &queues->writes, link)
	queues->writes_to_freeze++;
	pthread_cond_signal(&queues->wake_writer);
}

bool disk_is_frozen(struct disk *disk)
{
	guard_mutex(&disk->queues.lock);
	return disk->queues.mode == DISK_FROZEN;
}

static void set_mode(struct disk *disk, enum disk_mode mode)
{
	guard_mutex(&disk->queues.lock);
	disk->queues.mode = mode;
	pthread_cond_signal(&disk->queues.wake_writer);
}

void disk_thaw(struct disk *disk)
{
	set_mode(disk, DISK_WRITING);
}

void disk_detach(struct disk *disk)
{
	set_mode(disk, DISK_DETACHED);
}

static void close_segments(struct disk *disk)
{
	for (int queue = 0; queue < DISK_QUEUES; queue++)
		if (disk->log.open[queue])
			disk_log_close(disk, disk->log.open[queue]);
}

/* The queues' lock is held. */
static bool should_freeze(const struct disk_queues *queues)
{
	return queues->mode == DISK_FREEZING && !queues->writes_to_freeze;
}

/* Returns once it is not frozen. One that is closed meanwhile writes nothing. */
static void follow_mode(struct disk *disk)
{
	struct disk_queues *queues = &disk->queues;
	bool is_detached;

	pthread_mutex_lock(&queues->lock);
	if (should_freeze(queues)) {
		pthread_mutex_unlock(&queues->lock);
		while (disk->evictor.victim)
			disk_evict_step(disk);
		close_segments(disk);
		pthread_mutex_lock(&queues->lock);
		if (should_freeze(queues))
			queues->mode = DISK_FROZEN;
	}
	while (queues->mode == DISK_FROZEN && !queues->stopping)
		pthread_cond_wait(&queues->wake_writer, &queues->lock);
	is_detached = queues->mode >= DISK_FROZEN;
	pthread_mutex_unlock(&queues->lock);

	if (is_detached && !disk->log.is_detached)
		disk_directory_unlock(disk);
	disk->log.is_detached = is_detached;
}

static void *run_writer(void *arg)
{
	struct disk *disk = arg;
	bool is_loaded = load(disk);

	while (is_loaded && !should_exit(&disk->queues)) {
		bool worked;

		follow_mode(disk);
		if (!disk->log.is_detached)
			disk_directory_check(disk);
		worked = write_batch(disk);
		worked |= disk_evict_step(disk);
		disk_log_reap(disk);
		if (!worked)
			wait_for_writes(disk);
	}
	close_segments(disk);
	disk_log_reap(disk);
	free_lists_flush();
	return NULL;
}

static void init_queues(struct disk_queues *queues)
{
	pthread_condattr_t monotonic;

	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_mutex_init(&queues->lock, NULL);
	pthread_cond_init(&queues->wake_writer, &monotonic);
	pthread_cond_init(&queues->wake_reader, &monotonic);
	pthread_cond_init(&queues->loaded, &monotonic);
	pthread_condattr_destroy(&monotonic);
	STAILQ_INIT(&queues->writes);
	STAILQ_INIT(&queues->reads);
}

/* The threads take no signals, and so a file-size limit gives only EFBIG. */
int disk_threads_start(struct disk *disk)
{
	struct disk_queues *queues = &disk->queues;
	sigset_t all, old;
	int err = 0;

	init_queues(queues);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	for (int i = 0; i <= DISK_READERS && !err; i++) {
		err = pthread_create(&queues->threads[i], NULL,
				     i ? run_reader : run_writer, disk);
		if (!err) {
			pthread_setname_np(queues->threads[i],
					   i ? "disk-read" : "disk-write");
			queues->thread_count++;
		}
	}
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (err)
		disk_threads_stop(disk);
	return -err;
}

void disk_threads_stop(struct disk *disk)
{
	struct disk_queues *queues = &disk->queues;

	pthread_mutex_lock(&queues->lock);
	queues->stopping = true;
	pthread_cond_broadcast(&queues->wake_writer);
	pthread_cond_broadcast(&queues->wake_reader);
	pthread_mutex_unlock(&queues->lock);
	while (queues->thread_count)
		pthread_join(queues->threads[--queues->thread_count], NULL);

	pthread_cond_destroy(&queues->wake_writer);
	pthread_cond_destroy(&queues->wake_reader);
	pthread_cond_destroy(&queues->loaded);
	pthread_mutex_destroy(&queues->lock);
}
