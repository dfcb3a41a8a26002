/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A disk tier in a temporary directory, with calls that wait. Record N has the
 * key "key/N", the name "/M/N" and the tags "all" and "tagM", where M is N % 4.
 * Its meta part is its version, and its body follows from N and that version.
 */
#ifndef TPOT_DISK_FIXTURE_H
#define TPOT_DISK_FIXTURE_H

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "store/disk/format.h"

#define KiB 1024UL
#define MiB (1024 * KiB)
#define MISS 0 /* in place of a version */
#define TIMEOUT_MS 60000

#define TEST(name) static void name(void **state __attribute__((unused)))
#define DISK_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static char directory[256];
static struct disk *disk;
static _Thread_local struct disk_port *port;
static uint64_t disk_size;

static inline uint64_t next_random(uint64_t *seed)
{
	*seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
	return *seed >> 24;
}

static inline struct str text(const char *string)
{
	return str_make(string, strlen(string));
}

static inline struct str key_of(int n)
{
	static _Thread_local char key[32];

	sprintf(key, "key/%d", n);
	return text(key);
}

static inline uint8_t *body_of(int n, uint32_t version, size_t len)
{
	uint64_t seed = (uint64_t)n << 32 | version;
	uint64_t *words = malloc(len + 8);

	for (size_t i = 0; i <= len / 8; i++)
		words[i] = next_random(&seed) * 0x1000001;
	return (uint8_t *)words;
}

static inline struct disk_stats stats(void)
{
	struct disk_stats now;

	disk_get_stats(disk, &now);
	return now;
}

struct waiter {
	bool done;
	long result;
	struct disk_value *value;
};

static inline void on_done(void *arg, long result)
{
	*(struct waiter *)arg = (struct waiter){ true, result, NULL };
}

static inline void on_got(void *arg, struct disk_value *value)
{
	*(struct waiter *)arg = (struct waiter){ true, 0, value };
}

/* @status is what the call returned. */
static inline long await(struct waiter *waiter, int status)
{
	struct pollfd ready = { .fd = disk_port_fd(port), .events = POLLIN };

	if (status != -EINPROGRESS)
		return status;
	while (!waiter->done) {
		assert_int_equal(poll(&ready, 1, TIMEOUT_MS), 1);
		disk_port_run(port);
	}
	return waiter->result;
}

typedef int removal_fn(struct disk_port *port, struct str key,
		       disk_done_fn *done, void *arg);

static inline long removed(removal_fn *removal, struct str key)
{
	struct waiter waiter = { 0 };

	return await(&waiter, removal(port, key, on_done, &waiter));
}

/* Waits for the index to load, and for all that is in line. */
static inline void settle(void)
{
	assert_int_equal(removed(disk_purge_tag, text("none")), 0);
}

static inline void start(uint64_t size)
{
	char error[DISK_ERROR_MAX];

	disk_size = size;
	disk = disk_open(directory, size, error);
	if (!disk)
		fail_msg("%s", error);
	port = disk_port_new(disk);
	assert_non_null(port);
	if (stats().loading)
		settle();
}

static inline void stop(void)
{
	disk_port_free(port);
	disk_close(disk);
	port = NULL;
	disk = NULL;
}

static inline void restart(void)
{
	stop();
	start(disk_size);
}

static inline long try_put(int n, uint32_t version, size_t len, bool wait)
{
	uint8_t *body = body_of(n, version, len);
	struct iovec pieces[] = { { body, len / 3 },
				  { body + len / 3, len - len / 3 } };
	char name[32], tags[] = "all\0tag?";
	struct disk_record record = {
		.key = key_of(n),
		.labels.name = { name, sprintf(name, "/%d/%d", n % 4, n) },
		.labels.tags = { tags, sizeof(tags) },
		.meta = str_make(&version, sizeof(version)),
		.body = pieces,
		.body_count = 2,
		.is_object = true,
	};
	struct waiter waiter = { 0 };
	long result;

	tags[7] = (char)('0' + n % 4);
	result = disk_put(port, &record, wait ? on_done : NULL, &waiter);
	if (wait)
		result = await(&waiter, (int)result);
	free(body);
	return result;
}

static inline void put(int n, uint32_t version, size_t len)
{
	assert_int_equal(try_put(n, version, len, true), 0);
}

static inline struct disk_value *get_value(int n, unsigned int flags)
{
	struct waiter waiter = { 0 };
	struct disk_value *value;
	int status = disk_get(port, key_of(n), flags, &value, on_got, &waiter);

	assert_true(!status || status == -ENOENT || status == -EINPROGRESS);
	await(&waiter, status);
	return status ? waiter.value : value;
}

/* Asserts that the body is right, releases the value and returns its version. */
static inline uint32_t version_of(int n, struct disk_value *value)
{
	uint8_t *expected, *copy;
	uint32_t version;

	if (!value)
		return MISS;
	assert_int_equal(value->meta.len, sizeof(version));
	memcpy(&version, value->meta.p, sizeof(version));
	expected = body_of(n, version, value->body_len);
	copy = malloc(value->body_len + 1);
	if (!value->body)
		assert_int_equal(pread(value->fd, copy, value->body_len,
				       value->offset),
				 value->body_len);
	assert_true(!memcmp(value->body ? value->body : copy, expected,
			    value->body_len));
	free(expected);
	free(copy);
	disk_value_release(value);
	return version;
}

static inline uint32_t get(int n)
{
	return version_of(n, get_value(n, DISK_GET_FILE));
}

static inline int count_hits(int first, int end)
{
	int hits = 0;

	for (int n = first; n < end; n++)
		hits += get(n) != MISS;
	return hits;
}

struct files {
	int count;
	uint64_t bytes; /* of whole blocks */
	char last[512];
};

static inline struct files list_files(bool unlink_them)
{
	DIR *dir = opendir(directory);
	struct files files = { 0 };
	struct dirent *file;
	struct stat st;

	while ((file = readdir(dir))) {
		if (fstatat(dirfd(dir), file->d_name, &st, 0) ||
		    !S_ISREG(st.st_mode))
			continue;
		files.count++;
		files.bytes += (st.st_size + 4095) / 4096 * 4096;
		snprintf(files.last, sizeof(files.last), "%s/%s", directory,
			 file->d_name);
		if (unlink_them)
			unlink(files.last);
	}
	closedir(dir);
	return files;
}

/* Makes thousands of syncs cheap, where there is a file system in memory. */
static inline const char *scratch_root(void)
{
	const char *root = getenv("TMPDIR");

	if (root)
		return root;
	return access("/dev/shm", W_OK) ? "/tmp" : "/dev/shm";
}

static inline int set_up(void **state __attribute__((unused)))
{
	snprintf(directory, sizeof(directory), "%s/tpot-disk-XXXXXX",
		 scratch_root());
	return !mkdtemp(directory);
}

static inline int tear_down(void **state __attribute__((unused)))
{
	stop();
	list_files(true);
	return rmdir(directory);
}

#endif
