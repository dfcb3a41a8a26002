// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The input is a list of injuries to a real segment file. Whatever they are, the
 * tier starts, and gives the right value or a miss. If the input's first bit is
 * set, headers and the trailer are then signed again, so that the checks behind
 * the signatures are reached; any value will then do.
 */

#include <assert.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/disk/format.h"

#define RECORDS 6
#define REMOVED 2

static char directory[32] = "/tmp/tpot-fuzz-XXXXXX";
static char keys[RECORDS][2] = { "a", "b", "c", "d", "e", "f" };
static const char bodies[] = "0123456789abcdefghijklmnopqrstuvwxyz";
static struct disk *disk;
static struct disk_port *port;
static bool forged;
static int dir;

static char sample_name[NAME_MAX + 1];
static uint8_t sample[4096];
static size_t sample_len;

static struct str key_of(int n)
{
	return str_make(keys[n], 1);
}

static void start(void)
{
	char error[DISK_ERROR_MAX];

	disk = disk_open(directory, DISK_MIN_SIZE, error);
	assert(disk);
	port = disk_port_new(disk);
}

static void stop(void)
{
	disk_port_free(port);
	disk_close(disk);
}

static int is_segment(const struct dirent *file)
{
	return file->d_name[0] != '.';
}

static void remove_directory(void)
{
	rmdir(directory);
}

static void make_sample(void)
{
	struct dirent **files;
	int fd;

	assert(mkdtemp(directory));
	atexit(remove_directory);
	dir = open(directory, O_RDONLY);
	start();
	for (int n = 0; n < RECORDS; n++) {
		struct iovec body = { (char *)bodies + n, (size_t)n * 5 };
		struct disk_record record = { .key = key_of(n),
					      .labels.name = key_of(n),
					      .labels.tags = { keys[n], 2 },
					      .body = &body,
					      .body_count = 1 };

		disk_put(port, &record, NULL, NULL);
	}
	disk_remove(port, key_of(REMOVED), NULL, NULL);
	stop();

	assert(scandir(directory, &files, is_segment, NULL) == 1);
	snprintf(sample_name, sizeof(sample_name), "%s", files[0]->d_name);
	free(files[0]);
	free(files);
	fd = openat(dir, sample_name, O_RDONLY);
	sample_len = read(fd, sample, sizeof(sample));
	close(fd);
}

/* Each injury is four bytes: its kind, its place and an argument. */
static size_t injure(uint8_t *file, const uint8_t *data, size_t size)
{
	size_t len = sample_len;

	memcpy(file, sample, len);
	for (; size >= 4; data += 4, size -= 4) {
		size_t at = (data[1] << 8 | data[2]) % sample_len;

		if (data[0] < 200)
			file[at] = data[3];
		else if (data[0] < 220)
			memset(file + at, 0, data[3]);
		else if (data[0] < 240)
			memcpy(file + at, sample + data[3], 128);
		else
			len = at + data[3];
	}
	return len;
}

static void sign_again(uint8_t *file, size_t len)
{
	struct disk_name name;

	disk_name_parse(sample_name, &name);
	for (size_t at = 0; at + DISK_TRAILER_SIZE <= len; at++) {
		uint64_t key[2] = { htole64(name.salt), htole64(at) };
		size_t signed_len = DISK_TRAILER_SIZE - 8;

		if (!memcmp(file + at, DISK_RECORD_MAGIC, DISK_MAGIC_SIZE))
			signed_len = DISK_HEADER_SIZE - 8;
		else if (at + DISK_TRAILER_SIZE < len)
			continue;
		crypto_shorthash_siphash24(file + at + signed_len, file + at,
					   signed_len, (uint8_t *)key);
	}
}

static void check_value(void *arg, struct disk_value *value)
{
	size_t n = (char(*)[2])arg - keys;

	if (value && !forged) {
		assert(n != REMOVED && value->body_len == n * 5);
		assert(!memcmp(value->body, bodies + n, value->body_len));
	}
	disk_value_release(value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t file[sizeof(sample)] = { 0 };
	struct disk_value *value;
	size_t len;
	int fd;

	if (!sample_len)
		make_sample();
	forged = size && data[0] & 1;
	len = injure(file, data, size);
	if (forged)
		sign_again(file, len);
	fd = openat(dir, sample_name, O_WRONLY | O_CREAT | O_TRUNC, 0600);
	assert(write(fd, file, len) == (ssize_t)len);
	close(fd);

	start();
	disk_purge_tag(port, key_of(REMOVED), NULL, NULL);
	for (int n = 0; n < RECORDS; n++)
		if (!disk_get(port, key_of(n), 0, &value, check_value, keys[n]))
			check_value(keys[n], value);
	stop();
	unlinkat(dir, sample_name, 0);
	return 0;
}
