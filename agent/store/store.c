// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/rcu.h"
#include "store/fifo.h"
#include "store/store.h"

/* The disk hears of one in so many uses of a blob that is already hot. */
#define TOUCH_EVERY 1024

struct slice_write {
	struct blob *blob;
	struct store_wait *wait;
};

static struct disk *disk;
static uint64_t disk_limit;
static __thread struct disk_port *port;
static __thread ev_io completions;
static __thread unsigned int hot_uses;

bool store_start(uint64_t memory, const char *directory, uint64_t disk_size,
		 char error[DISK_ERROR_MAX])
{
	if (directory) {
		disk = disk_open(directory, disk_size, error);
		if (!disk)
			return false;
		disk_limit = disk_size;
	}
	memory_start(memory);
	return true;
}

bool store_start_frozen(uint64_t memory, const char *directory,
			uint64_t disk_size, int locked,
			char error[DISK_ERROR_MAX])
{
	if (directory) {
		disk = disk_open_frozen(directory, disk_size, locked, error);
		if (!disk)
			return false;
		disk_limit = disk_size;
	} else if (locked >= 0) {
		close(locked);
	}
	memory_start(memory);
	return true;
}

void store_freeze(void)
{
	if (disk)
		disk_freeze(disk);
}

bool store_is_frozen(void)
{
	return !disk || disk_is_frozen(disk);
}

int store_get_directory(void)
{
	return disk ? disk_get_directory(disk) : -1;
}

void store_thaw(void)
{
	if (disk)
		disk_thaw(disk);
}

void store_detach(void)
{
	if (disk)
		disk_detach(disk);
}

void store_set_shared(bool is_shared)
{
	if (disk)
		disk_set_shared(disk, is_shared);
}

void store_stop(void)
{
	disk_close(disk);
	disk = NULL;
	disk_limit = 0;
	memory_stop();
}

static void on_completions(UNUSED struct ev_loop *ev, UNUSED ev_io *watcher,
			   UNUSED int events)
{
	disk_port_run(port);
}

bool store_thread_start(void)
{
	if (!disk)
		return true;
	port = disk_port_new(disk);
	if (!port)
		return false;
	watch_init(&completions, disk_port_fd(port), EV_READ, on_completions);
	watch_set(&completions, true);
	return true;
}

void store_thread_stop(void)
{
	if (!port)
		return;
	watch_set(&completions, false);
	disk_port_free(port);
	port = NULL;
}

uint64_t store_disk_size(void)
{
	return disk_limit;
}

enum disk_history store_history(void)
{
	return disk ? disk_get_history(disk) : DISK_WAS_EMPTY;
}

int store_claim_directory(void)
{
	return disk ? disk_claim_directory(disk) : 0;
}

bool store_get_disk_stats(struct disk_stats *stats)
{
	if (disk)
		disk_get_stats(disk, stats);
	return disk;
}

struct store_wait *store_wait_new(struct task *task)
{
	struct store_wait *wait = must_alloc(sizeof(*wait));

	*wait = (struct store_wait){ .task = task };
	return wait;
}

void store_wait_end(struct store_wait *wait)
{
	if (!wait)
		return;
	wait->is_ended = true;
	if (wait->pending)
		return;
	disk_value_release(wait->value);
	free(wait);
}

void store_wait_block(struct store_wait *wait)
{
	assert(!wait->is_ended);
	while (wait->pending) {
		struct pollfd ready = { disk_port_fd(port), POLLIN, 0 };

		rcu_thread_offline();
		poll(&ready, 1, -1);
		rcu_thread_online();
		disk_port_run(port);
	}
}

static void on_done(void *arg, long result)
{
	struct store_wait *wait = arg;

	wait->pending--;
	if (result < 0)
		wait->has_failed = true;
	else
		wait->purged += result;

	if (wait->is_ended)
		store_wait_end(wait);
	else if (wait->task)
		task_post(wait->task);
}

/* Notes what a call to the disk returned. */
static void follow(struct store_wait *wait, int result)
{
	if (!wait)
		return;
	if (result == -EINPROGRESS)
		wait->pending++;
	else if (result < 0 && result != -ENOENT)
		wait->has_failed = true;
}

bool store_is_on_disk(struct str key)
{
	return disk && disk_may_have(disk, key);
}

bool store_has(struct str key)
{
	return memory_find(key, str_hash(key)) || store_is_on_disk(key);
}

void store_on_eviction(void (*notify)(struct str key))
{
	memory_on_eviction(notify);
	if (disk)
		disk_on_eviction(disk, notify);
}

void store_use(struct blob *blob)
{
	if ((fifo_use(&blob->node) || ++hot_uses % TOUCH_EVERY == 0) && disk)
		disk_touch(disk, blob_key(blob));
}

void store_write_record(struct str key, struct str bytes,
			const struct disk_labels *labels)
{
	struct disk_record record = { key, *labels, bytes, .is_object = true };

	if (disk)
		disk_put(port, &record, NULL, NULL);
}

static void on_slice_written(void *arg, long result)
{
	struct slice_write *write = arg;

	blob_put(write->blob);
	on_done(write->wait, result);
	free(write);
}

bool store_write_slice(struct blob *blob, const struct disk_labels *labels,
		       struct store_wait *wait)
{
	struct iovec body = { (void *)blob_data(blob), blob->len };
	struct disk_record record = { blob_key(blob), *labels, .body = &body,
				      .body_count = 1 };
	struct slice_write *write;
	int result;

	if (!disk)
		return false;
	write = must_alloc(sizeof(*write));
	*write = (struct slice_write){ blob, wait };
	result = disk_put(port, &record, on_slice_written, write);
	follow(wait, result);
	if (result == -EINPROGRESS)
		blob_get(blob);
	else
		free(write);
	return result == -EINPROGRESS;
}

static void on_read(void *arg, struct disk_value *value)
{
	((struct store_wait *)arg)->value = value;
	on_done(arg, 0);
}

void store_read(struct str key, unsigned int flags, struct store_wait *wait)
{
	struct disk_value *value = NULL;
	int result;

	assert(!wait->pending && !wait->value);
	if (!disk)
		return;
	result = disk_get(port, key, flags | DISK_GET_FILE, &value, on_read,
			  wait);
	if (!result)
		wait->value = value;
	follow(wait, result);
}

bool store_scan(struct disk_scan *scan)
{
	struct store_wait wait = {};

	if (disk)
		follow(&wait, disk_scan(port, scan, on_done, &wait));
	else
		scan->cursor = 0;
	store_wait_block(&wait);
	return !wait.has_failed;
}

void store_read_at(uint64_t place, struct store_wait *wait)
{
	follow(wait, disk_get_at(port, place, &wait->value, on_read, wait));
}

static void erase(int (*how)(struct disk_port *, struct str, disk_done_fn *,
			     void *),
		  struct str what, struct store_wait *wait)
{
	if (disk)
		follow(wait, how(port, what, wait ? on_done : NULL, wait));
}

void store_erase(struct str key, struct store_wait *wait)
{
	erase(disk_remove, key, wait);
}

void store_erase_prefix(struct str prefix, struct store_wait *wait)
{
	erase(disk_purge_prefix, prefix, wait);
}

void store_erase_tag(struct str tag, struct store_wait *wait)
{
	erase(disk_purge_tag, tag, wait);
}
