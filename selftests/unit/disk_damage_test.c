// SPDX-License-Identifier: GPL-2.0-or-later
/* The disk tier under flipped bytes, cut files, crashes and failed writes. */

#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>

#include "disk_fixture.h"
#include "store/disk/tier.h"

/* A small file: records 0 to 3, each of one size, and then 0 again. */
#define SAMPLE_BODY 9
#define SAMPLE_RECORD (DISK_HEADER_SIZE + 5 + 4 + 9 + 4 + SAMPLE_BODY)

static struct {
	char path[512];
	uint8_t bytes[4096];
	size_t len;
} sample;

static void take_sample(void)
{
	int fd;

	snprintf(sample.path, sizeof(sample.path), "%s",
		 list_files(false).last);
	fd = open(sample.path, O_RDONLY);
	sample.len = read(fd, sample.bytes, sizeof(sample.bytes));
	close(fd);
}

/* Record 0 is replaced and record 2 removed. */
static void make_sample(void)
{
	start(4 * MiB);
	for (int n = 0; n < 4; n++)
		put(n, 1, SAMPLE_BODY);
	put(0, 2, SAMPLE_BODY);
	assert_int_equal(removed(disk_remove, key_of(2)), 0);
	stop();
	take_sample();
	assert_memory_equal(sample.bytes + SAMPLE_RECORD, DISK_RECORD_MAGIC, 4);
}

static void write_sample(size_t len)
{
	int fd = open(sample.path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	assert_int_equal(write(fd, sample.bytes, len), len);
	close(fd);
}

/* The bytes from @first to @end are bad. */
static void check_sample(size_t first, size_t end)
{
	static const struct {
		int n;
		uint32_t version;
		size_t place;
	} records[] = { { 0, 2, 4 }, { 1, 1, 1 }, { 2, MISS, 2 }, { 3, 1, 3 } };

	for (int i = 0; i < 4; i++) {
		size_t offset = records[i].place * SAMPLE_RECORD;
		bool hurt = first < offset + SAMPLE_RECORD && end > offset;

		assert_int_equal(get(records[i].n),
				 hurt ? MISS : records[i].version);
	}
}

/* With @sealed false, the file is as a crash leaves it: without its table. */
static void flip_each_byte(bool sealed)
{
	size_t len;

	make_sample();
	len = sealed ? sample.len : (size_t)5 * SAMPLE_RECORD;
	for (size_t at = 0; at < len; at++) {
		sample.bytes[at] ^= 1 << at % 8;
		write_sample(len);
		sample.bytes[at] ^= 1 << at % 8;
		start(4 * MiB);
		check_sample(at, at + 1);

		/* A purge must find record 3 whatever became of the table. */
		assert_true(removed(disk_purge_tag, text("tag3")) >= 0);
		stop();
		assert_int_equal(
			truncate(sample.path, (off_t)5 * SAMPLE_RECORD), 0);
		start(4 * MiB);
		assert_int_equal(count_hits(2, 4), 0);
		stop();
	}
}

TEST(a_flipped_bit_costs_only_its_record)
{
	flip_each_byte(true);
}

TEST(a_flipped_bit_after_a_crash_costs_only_its_record)
{
	flip_each_byte(false);
}

TEST(a_cut_file_keeps_the_records_before_the_cut)
{
	make_sample();
	for (size_t len = 0; len < sample.len; len++) {
		write_sample(len);
		start(4 * MiB);
		check_sample(len, sample.len);
		stop();
	}
}

TEST(a_record_inside_a_body_is_not_believed)
{
	struct iovec body = { sample.bytes, 0 };
	struct disk_record record = { .key = text("carrier"),
				      .body = &body,
				      .body_count = 1 };

	make_sample();
	list_files(true);
	body.iov_len = sample.len;
	start(4 * MiB);
	assert_int_equal(disk_put(port, &record, NULL, NULL), -EINPROGRESS);
	stop();
	take_sample();
	sample.bytes[0] ^= 1;
	write_sample(sample.len - 1);
	start(4 * MiB);
	assert_int_equal(stats().records, 0);
}

/* As after a power cut that lost the kill of the first. */
TEST(two_values_for_a_key_are_both_dropped)
{
	start(4 * MiB);
	put(0, 1, 10);
	put(1, 1, 10);
	stop();
	take_sample();
	start(4 * MiB);
	put(0, 2, 10);
	stop();
	write_sample(sample.len);
	for (int round = 0; round < 2; round++) {
		start(4 * MiB);
		assert_int_equal(get(0), MISS);
		assert_int_equal(get(1), 1);
		stop();
	}
}

/* The test plays the writer, to stop it between two steps of an eviction. */
TEST(a_moved_record_leaves_no_copy_to_come_back)
{
	struct disk_op removal = { .kind = DISK_OP_REMOVE,
				   .hash = disk_key_hash(key_of(0)) };

	start(4 * MiB);
	for (int n = 0; n < 100; n++)
		put(n, 1, 10 * KiB);
	disk_touch(disk, key_of(0));
	disk_threads_stop(disk);
	disk->limit = disk->log.used + 100 * KiB;
	while (!disk->log.open[DISK_MAIN])
		assert_true(disk_evict_step(disk));
	assert_non_null(disk->evictor.victim);
	disk_write(disk, &removal);
	assert_int_equal(disk_threads_start(disk), 0);
	restart();
	assert_int_equal(get(0), MISS);
	assert_int_equal(get(1), 1);
}

/* Waits until the clock is well past the last change of the value's file. */
static void let_file_age(const struct disk_value *value)
{
	struct timespec due;
	struct stat st;

	assert_int_equal(fstat(value->fd, &st), 0);
	due = st.st_ctim;
	due.tv_nsec += 60000000;
	due.tv_sec += due.tv_nsec / 1000000000;
	due.tv_nsec %= 1000000000;
	clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &due, NULL);
}

/* Returns a value whose body the next get would not check again. */
static struct disk_value *get_trusted(int n)
{
	struct disk_value *value = get_value(n, DISK_GET_FILE);

	let_file_age(value);
	disk_value_release(value);
	return get_value(n, DISK_GET_FILE);
}

TEST(damage_after_a_check_is_noticed)
{
	struct disk_value *value;
	struct span part;
	uint8_t byte;

	start(64 * MiB);
	put(0, 1, 100 * KiB);
	put(1, 1, 100 * KiB);
	value = get_trusted(0);
	assert_int_equal(pread(value->fd, &byte, 1, value->offset + 9999), 1);
	byte ^= 1;
	assert_int_equal(pwrite(value->fd, &byte, 1, value->offset + 9999), 1);
	assert_int_equal(get(0), MISS);
	let_file_age(value);
	assert_false(disk_value_part(value, 0, true, &part));
	disk_value_release(value);
	assert_int_equal(stats().damaged, 1);

	settle();
	value = get_trusted(1);
	assert_int_equal(ftruncate(value->fd, value->offset + 9999), 0);
	disk_value_release(value);
	assert_int_equal(get(1), MISS);
	put(2, 1, 100 * KiB);
	restart();
	assert_int_equal(count_hits(0, 2), 0);
	assert_int_equal(get(2), 1);
}

TEST(a_removal_does_not_cut_a_send_short)
{
	uint8_t *body = body_of(0, 1, 100 * KiB);
	struct disk_value *value;
	struct span part;

	start(64 * MiB);
	put(0, 1, 100 * KiB);
	value = get_trusted(0);
	assert_int_equal(removed(disk_remove, key_of(0)), 0);
	let_file_age(value);
	for (size_t at = 7; at < 100 * KiB; at += part.len) {
		assert_true(disk_value_part(value, at, true, &part));
		assert_memory_equal(part.data, body + at, part.len);
	}
	free(body);
	assert_int_equal(version_of(0, value), 1);
}

TEST(a_kill_that_cannot_be_written_takes_the_file)
{
	struct rlimit old, tight;
	long put_result, remove_result;

	start(64 * MiB);
	put(0, 1, 10 * KiB);
	put(1, 1, 10 * KiB);
	getrlimit(RLIMIT_FSIZE, &old);
	tight = (struct rlimit){ KiB, old.rlim_max };
	setrlimit(RLIMIT_FSIZE, &tight);
	put_result = try_put(2, 1, 10 * KiB, true);
	remove_result = removed(disk_remove, key_of(1));
	setrlimit(RLIMIT_FSIZE, &old);

	assert_int_equal(put_result, -EFBIG);
	assert_int_equal(remove_result, 0);
	assert_int_equal(stats().full, 2);
	put(3, 1, 10 * KiB);
	restart();
	assert_int_equal(count_hits(1, 3), 0);
	assert_int_equal(get(3), 1);
}

#define CRASH_KEYS 150

/* What the process that is killed had been told was complete. */
struct progress {
	uint32_t step;
	uint32_t floors[CRASH_KEYS]; /* no lower version may be found */
};

static void change_until_killed(volatile struct progress *progress,
				uint64_t seed)
{
	alarm(TIMEOUT_MS / 1000);
	start(4 * MiB);
	for (;;) {
		int n = (int)(next_random(&seed) % CRASH_KEYS);
		uint32_t step = ++progress->step;

		if (step % 4)
			put(n, step, next_random(&seed) % 80000);
		else
			removed(disk_remove, key_of(n));
		progress->floors[n] = step;
		disk_touch(disk, key_of((n + 1) % CRASH_KEYS));
	}
}

TEST(a_killed_process_leaves_nothing_old_or_torn)
{
	volatile struct progress *progress =
		mmap(NULL, sizeof(*progress), PROT_READ | PROT_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	int rounds = getenv("TPOT_SOAK") ? 2000 : 40, hits = 0;
	uint64_t seed = 4;

	for (int round = 0; round < rounds; round++) {
		uint32_t goal = progress->step + next_random(&seed) % 100 + 1;
		pid_t child = fork();

		assert_true(child >= 0);
		if (!child)
			change_until_killed(progress, seed);
		while (progress->step < goal) {
			assert_int_equal(waitpid(child, NULL, WNOHANG), 0);
			usleep(100);
		}
		kill(child, SIGKILL);
		waitpid(child, NULL, 0);

		start(4 * MiB);
		for (int n = 0; n < CRASH_KEYS; n++) {
			uint32_t version = get(n);

			assert_true(version == MISS ||
				    version >= progress->floors[n]);
			hits += version != MISS;
		}
		stop();
	}
	assert_true(hits > rounds * CRASH_KEYS / 5);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		DISK_TEST(a_flipped_bit_costs_only_its_record),
		DISK_TEST(a_flipped_bit_after_a_crash_costs_only_its_record),
		DISK_TEST(a_cut_file_keeps_the_records_before_the_cut),
		DISK_TEST(a_record_inside_a_body_is_not_believed),
		DISK_TEST(two_values_for_a_key_are_both_dropped),
		DISK_TEST(a_moved_record_leaves_no_copy_to_come_back),
		DISK_TEST(damage_after_a_check_is_noticed),
		DISK_TEST(a_removal_does_not_cut_a_send_short),
		DISK_TEST(a_kill_that_cannot_be_written_takes_the_file),
		DISK_TEST(a_killed_process_leaves_nothing_old_or_torn),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
