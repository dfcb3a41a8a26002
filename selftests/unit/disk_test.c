// SPDX-License-Identifier: GPL-2.0-or-later
/* The disk tier when nothing goes wrong: order, purges, limits and eviction. */

#include <pthread.h>
#include <stdatomic.h>

#include "disk_fixture.h"

TEST(records_of_every_size_survive_a_restart)
{
	static const size_t sizes[] = {
		0,	  1,	     1000, 32 * KiB - 1,
		32 * KiB, 300 * KiB, MiB,  DISK_MAX_BODY
	};

	start(64 * MiB);
	for (int n = 0; n < 8; n++)
		put(n, 1, sizes[n]);
	for (int round = 0; round < 2; round++, restart()) {
		assert_int_equal(stats().objects, 8);
		for (int n = 0; n < 8; n++) {
			struct disk_value *value = get_value(n, DISK_GET_META);

			assert_int_equal(value->body_len, sizes[n]);
			disk_value_release(value);
			value = get_value(n, DISK_GET_FILE);
			assert_int_equal(!value->body, sizes[n] >= 32 * KiB);
			assert_int_equal(version_of(n, value), 1);
			assert_int_equal(version_of(n, get_value(n, 0)), 1);
			assert_true(disk_may_have(disk, key_of(n)));
		}
		assert_false(disk_may_have(disk, key_of(8)));
		assert_int_equal(get(8), MISS);
	}
}

TEST(a_refused_put_still_ends_the_old_value)
{
	start(64 * MiB);
	put(1, 1, 10);
	assert_int_equal(try_put(1, 2, DISK_MAX_BODY + 1, true), -E2BIG);
	assert_int_equal(get(1), MISS);
	restart();
	assert_int_equal(get(1), MISS);
}

TEST(removing_an_absent_key_waits_only_if_its_end_is_unsynced)
{
	struct waiter waiter = { 0 };

	start(4 * MiB);
	put(1, 1, 10);
	disk_remove(port, key_of(1), NULL, NULL);
	put(2, 1, 10);
	assert_int_equal(disk_remove(port, key_of(3), on_done, &waiter), 0);
	assert_int_equal(disk_remove(port, key_of(1), on_done, &waiter),
			 -EINPROGRESS);
	assert_int_equal(await(&waiter, -EINPROGRESS), 0);
	assert_int_equal(disk_remove(port, key_of(1), on_done, &waiter), 0);
}

TEST(purges_count_objects_and_free_space)
{
	start(16 * MiB);
	for (int n = 0; n < 400; n++)
		put(n, 1, 4 * KiB);
	assert_int_equal(removed(disk_purge_prefix, text("/1/")), 100);
	assert_int_equal(removed(disk_purge_tag, text("tag")), 0);
	assert_int_equal(removed(disk_purge_tag, text("tag2")), 100);
	assert_int_equal(removed(disk_purge_tag, text("tag2")), 0);
	restart();
	assert_int_equal(stats().objects, 200);
	for (int n = 0; n < 400; n++)
		assert_int_equal(get(n), n % 4 == 0 || n % 4 == 3);
	assert_int_equal(removed(disk_purge_tag, text("all")), 200);
	assert_int_equal(list_files(false).count, 0);
}

/* No change is waited for, so gets meet them at every stage. */
static void run_against_a_model(uint64_t seed, bool evicts)
{
	uint32_t model[300] = { 0 };
	char label[16];

	for (uint32_t step = 1; step <= 8000; step++) {
		int n = (int)(next_random(&seed) % 300);
		uint64_t dice = next_random(&seed) % 1000;
		size_t len = next_random(&seed) % (evicts ? 60000 : 3000);
		uint32_t version;

		if (dice < 400) {
			bool taken = try_put(n, step, len, false) ==
				     -EINPROGRESS;

			model[n] = taken ? step : MISS;
		} else if (dice < 450) {
			disk_remove(port, key_of(n), NULL, NULL);
			model[n] = MISS;
		} else if (dice < 452) {
			sprintf(label, dice % 2 ? "tag%d" : "/%d/", n % 4);
			(dice % 2 ? disk_purge_tag : disk_purge_prefix)(
				port, text(label), NULL, NULL);
			for (n %= 4; n < 300; n += 4)
				model[n] = MISS;
		} else if (dice < 454) {
			restart();
		} else {
			version = get(n);
			if (version != MISS || !evicts)
				assert_int_equal(version, model[n]);
			assert_in_range(stats().used, 0, disk_size);
		}
	}
}

TEST(a_get_sees_every_earlier_change)
{
	/* Small enough to be compacted, but all that is live fits. */
	start(4 * MiB);
	run_against_a_model(1, false);
}

TEST(eviction_never_brings_back_an_old_value)
{
	start(4 * MiB);
	run_against_a_model(2, true);
	stop();
	assert_in_range(list_files(false).bytes, 1, 4 * MiB);
}

#define SHARED_KEYS 200

/* No get may see a version below its key's. */
static atomic_uint floors[SHARED_KEYS];
static atomic_bool writing;

static void *read_until_done(void *arg)
{
	uint64_t seed = *(uint64_t *)arg;

	port = disk_port_new(disk);
	while (writing) {
		int n = (int)(next_random(&seed) % SHARED_KEYS);
		uint32_t floor = floors[n], version = get(n);

		assert_true(version == MISS || version >= floor);
	}
	disk_port_free(port);
	return NULL;
}

TEST(other_threads_see_changes_in_order)
{
	pthread_t threads[2];
	uint64_t seed = 3, seeds[2] = { 4, 5 };

	start(4 * MiB);
	writing = true;
	for (int i = 0; i < 2; i++)
		pthread_create(&threads[i], NULL, read_until_done, &seeds[i]);
	for (uint32_t step = 1; step <= 3000; step++) {
		int n = (int)(next_random(&seed) % SHARED_KEYS);
		size_t len = next_random(&seed) % (step % 16 ? 40000 : 400000);

		if (step % 5)
			try_put(n, step, len, step % 8 == 0);
		else
			disk_remove(port, key_of(n), NULL, NULL);
		floors[n] = step;
	}
	writing = false;
	for (int i = 0; i < 2; i++)
		pthread_join(threads[i], NULL);
	assert_true(stats().hits > 0);
	assert_int_equal(stats().damaged, 0);
}

/* Of the first 200 records, every @stride'th is in use. */
static void scan_past(int stride)
{
	start(16 * MiB);
	for (int n = 0; n < 200; n++)
		put(n, 1, 32 * KiB);
	for (int n = 0; n < 200; n += stride)
		disk_touch(disk, key_of(n));
	for (int n = 1000; n < 3000; n++) {
		put(n, 1, 32 * KiB);
		if (n % 100 == 0)
			assert_in_range(stats().used, 0, disk_size);
		if (n == 2000)
			restart();
	}
	stop();
	assert_in_range(list_files(false).bytes, 14 * MiB, 16 * MiB);
	start(disk_size);
	for (int n = 0; n < 200; n++)
		assert_int_equal(get(n), n % stride == 0);
	assert_int_equal(count_hits(2900, 3000), 100);
}

TEST(a_scan_spares_files_that_are_in_use)
{
	scan_past(1);
}

TEST(a_scan_spares_scattered_records_that_are_in_use)
{
	scan_past(3);
}

TEST(a_key_that_returns_soon_outlasts_a_scan)
{
	int n = 1;

	start(4 * MiB);
	put(0, 1, 16 * KiB);
	while (disk_may_have(disk, key_of(0)))
		put(n++, 1, 16 * KiB);
	put(0, 2, 16 * KiB);
	while (n < 1500)
		put(n++, 1, 16 * KiB);
	assert_int_equal(get(0), 2);
}

TEST(a_smaller_limit_is_met_after_a_restart)
{
	start(32 * MiB);
	for (int n = 0; n < 200; n++)
		put(n, 1, 100 * KiB);
	stop();
	start(4 * MiB);
	put(200, 1, 10);
	assert_in_range(list_files(false).bytes, MiB, 4 * MiB);
	assert_int_equal(get(200), 1);
}

TEST(restarts_do_not_pile_up_files)
{
	start(4 * MiB);
	for (int n = 0; n < 200; n++, restart())
		put(n, 1, 100);
	assert_in_range(list_files(false).count, 1, 70);
	assert_int_equal(count_hits(0, 200), 200);
}

TEST(a_value_in_a_file_outlives_its_record)
{
	struct disk_value *value;

	start(8 * MiB);
	put(0, 1, 200 * KiB);
	value = get_value(0, DISK_GET_FILE);
	assert_int_equal(removed(disk_remove, key_of(0)), 0);
	for (int n = 1; n < 100; n++)
		put(n, 1, 200 * KiB);
	assert_int_equal(version_of(0, value), 1);
}

TEST(a_directory_has_one_user)
{
	char error[DISK_ERROR_MAX];

	start(4 * MiB);
	assert_null(disk_open(directory, 4 * MiB, error));
	assert_non_null(strstr(error, "in use by another tpotd"));
	assert_null(disk_open("/dev/null/cache", 4 * MiB, error));
	assert_non_null(strstr(error, "/dev/null/cache: Not a directory"));
}

TEST(only_our_own_files_are_deleted)
{
	static const char *const names[] = {
		"tpot-0000000000000001-p-0000000000000001.v0",
		"tpot-0000000000000001-p-0000000000000001.v2",
		"tpot-0000000000000001-p-0000000000000001.v1.bak",
		"tpot-0000000000000001-x-0000000000000001.v1",
		"notes.txt",
	};
	int dir = open(directory, O_RDONLY);

	for (int i = 0; i < 5; i++)
		close(openat(dir, names[i], O_CREAT | O_WRONLY, 0600));
	start(4 * MiB);
	for (int n = 0; n < 100; n++)
		put(n, 1, 100 * KiB);
	removed(disk_purge_prefix, text(""));
	assert_int_equal(list_files(false).count, 4);
	for (int i = 1; i < 5; i++)
		assert_int_equal(faccessat(dir, names[i], F_OK, 0), 0);
	close(dir);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		DISK_TEST(records_of_every_size_survive_a_restart),
		DISK_TEST(a_refused_put_still_ends_the_old_value),
		DISK_TEST(
			removing_an_absent_key_waits_only_if_its_end_is_unsynced),
		DISK_TEST(purges_count_objects_and_free_space),
		DISK_TEST(a_get_sees_every_earlier_change),
		DISK_TEST(eviction_never_brings_back_an_old_value),
		DISK_TEST(other_threads_see_changes_in_order),
		DISK_TEST(a_scan_spares_files_that_are_in_use),
		DISK_TEST(a_scan_spares_scattered_records_that_are_in_use),
		DISK_TEST(a_key_that_returns_soon_outlasts_a_scan),
		DISK_TEST(a_smaller_limit_is_met_after_a_restart),
		DISK_TEST(restarts_do_not_pile_up_files),
		DISK_TEST(a_value_in_a_file_outlives_its_record),
		DISK_TEST(a_directory_has_one_user),
		DISK_TEST(only_our_own_files_are_deleted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
