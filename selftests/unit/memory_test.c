// SPDX-License-Identifier: GPL-2.0-or-later
/* The memory tier: its bound, its eviction, and its readers that take no lock. */

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <unistd.h>
#include <cmocka.h>

#include "store/memory.h"

#define LIMIT (4 * MIB)
#define KEY(number) str_make(&(uint32_t){ number }, sizeof(uint32_t))

static void quiesce(void)
{
	rcu_thread_offline();
	rcu_thread_online();
}

/* Every byte of the value is the key's lowest. */
static void put(uint32_t number, size_t len)
{
	struct blob *blob = blob_new(KEY(number), len);

	memset((char *)blob_data(blob), (uint8_t)number, len);
	memory_put(blob);
	blob_put(blob);
	quiesce();
}

static struct blob *find(uint32_t number)
{
	return memory_find(KEY(number), str_hash(KEY(number)));
}

static bool is_intact(const struct blob *blob, uint32_t number)
{
	return blob && (uint8_t)blob_data(blob)[0] == (uint8_t)number &&
	       !memcmp(blob_data(blob), blob_data(blob) + 1, blob->len - 1);
}

static int start(UNUSED void **state)
{
	rcu_register_thread();
	memory_start(LIMIT);
	return 0;
}

static int stop(UNUSED void **state)
{
	memory_stop();
	rcu_unregister_thread();
	return blob_total_cost() ? -1 : 0;
}

static void it_is_a_map_that_stays_within_its_limit(UNUSED void **state)
{
	static size_t lens[3000];
	struct memory_stats stats;
	unsigned int seed = 1;

	for (int round = 0; round < 30000; round++) {
		uint32_t number = rand_r(&seed) % ARRAY_SIZE(lens);
		struct blob *blob = find(number);

		if (blob)
			assert_true(is_intact(blob, number) &&
				    blob->len == lens[number]);
		lens[number] = round % 5 ? 1 + rand_r(&seed) % 8000 : 0;
		if (lens[number])
			put(number, lens[number]);
		else
			memory_remove(KEY(number));
		quiesce();
		assert_true(blob_total_cost() <= LIMIT);
	}
	memory_get_stats(&stats);
	assert_int_equal(stats.used, blob_total_cost());
	assert_true(stats.used > LIMIT * 9 / 10);
}

static void a_scan_does_not_flush_what_is_used(UNUSED void **state)
{
	for (uint32_t hot = 0; hot < 2000; hot++) {
		put(hot, KIB);
		fifo_use(&find(hot)->node);
	}
	for (uint32_t cold = 2000; cold < 30000; cold++)
		put(cold, KIB);
	for (uint32_t hot = 0; hot < 2000; hot++)
		assert_true(is_intact(find(hot), hot));
	assert_null(find(2000));
}

static void
what_returns_soon_after_eviction_outlasts_a_scan(UNUSED void **state)
{
	uint32_t next = 1;

	put(0, KIB);
	while (find(0))
		put(next++, KIB);
	put(0, KIB);
	while (next < 30000)
		put(next++, KIB);
	assert_non_null(find(0));
}

static void a_blob_outlives_its_place_in_the_index(UNUSED void **state)
{
	struct blob *held;

	put(7, KIB);
	held = blob_get(find(7));
	put(7, 9);
	assert_int_equal(find(7)->len, 9);
	memory_remove(KEY(7));
	quiesce();
	assert_null(find(7));
	assert_true(is_intact(held, 7) && held->len == KIB);
	blob_put(held);
}

static void the_cache_does_not_grow_into_what_it_has_lent(UNUSED void **state)
{
	struct blob *buffers[64];
	struct memory_stats stats;
	size_t count = 0;

	while (memory_lends(MIB, false))
		buffers[count++] = blob_new(KEY(0), MIB);
	assert_in_range(count * MIB, MEMORY_RESERVE + MIB,
			MEMORY_RESERVE + LIMIT);

	/* Each comes back after its eviction, which proves it to be in use. */
	for (uint32_t i = 0; i < 2000; i++)
		if (!find(i % 200))
			put(i % 200, 30000);
	memory_get_stats(&stats);
	assert_in_range(stats.used + stats.buffered, 0,
			MEMORY_RESERVE + LIMIT + 30000);
	while (count)
		blob_put(buffers[--count]);
}

/* Stores slices 1 and 2, and copies them into a huge page. */
static void make_pair(struct blob *pair[2], struct blob *copies[2])
{
	static char bytes[MIB];

	for (int i = 0; i < 2; i++) {
		memset(bytes, i + 1, MIB);
		pair[i] = blob_new_sendable(KEY(i + 1), MIB);
		assert_true(blob_write(pair[i], 0, str_make(bytes, MIB)));
		memory_put(pair[i]);
	}
	assert_true(blob_copy_to_huge_page(pair, copies));
}

static void replace_pair(struct blob *pair[2], struct blob *copies[2])
{
	for (int i = 0; i < 2; i++) {
		memory_replace(pair[i], copies[i]);
		blob_put(pair[i]);
		blob_put(copies[i]);
	}
	quiesce();
}

static uint64_t used(void)
{
	struct memory_stats stats;

	memory_get_stats(&stats);
	return stats.used;
}

static void
a_huge_page_is_charged_and_kept_until_both_halves_go(UNUSED void **state)
{
	struct blob *pair[2], *copies[2];
	struct span span;
	int ends[2];
	char byte;

	make_pair(pair, copies);
	replace_pair(pair, copies);
	assert_false(blob_could_merge(find(1)));

	/* A pipe holds on to pages as a socket does. */
	span = blob_span(find(1), 0, 1);
	assert_return_code(pipe(ends), errno);
	assert_int_equal(sendfile(ends[1], span.fd, &span.offset, 1), 1);
	memory_remove(KEY(1));
	quiesce();
	assert_true(is_intact(find(2), 2));
	assert_in_range(used(), 2 * MIB, 2 * MIB + KIB);

	memory_remove(KEY(2));
	quiesce();
	assert_int_equal(used(), 0);
	assert_int_equal(read(ends[0], &byte, 1), 1);
	assert_int_equal(byte, 1);
	close(ends[0]);
	close(ends[1]);
}

static void a_copy_does_not_bring_back_what_was_removed(UNUSED void **state)
{
	struct blob *pair[2], *copies[2];

	make_pair(pair, copies);
	memory_remove(KEY(1));
	put(2, 10);
	replace_pair(pair, copies);
	assert_null(find(1));
	assert_int_equal(find(2)->len, 10);
}

#define STEADY 64

struct reader {
	pthread_t thread;
	atomic_bool done;
	atomic_uint rounds;
	unsigned int faults;
};

static void *read_steady(void *arg)
{
	struct reader *reader = arg;

	rcu_register_thread();
	for (; !reader->done; reader->rounds++) {
		for (uint32_t number = 0; number < STEADY; number++)
			reader->faults += !is_intact(find(number), number);
		quiesce();
	}
	rcu_unregister_thread();
	return NULL;
}

static void count_steady(struct blob *blob, void *seen)
{
	uint32_t number;

	memcpy(&number, blob->key, sizeof(number));
	if (number < STEADY)
		*(uint64_t *)seen |= BIT(number);
}

static void a_reader_never_misses_while_the_table_grows(UNUSED void **state)
{
	struct reader reader = {};
	uint64_t seen = 0;

	for (uint32_t number = 0; number < STEADY; number++)
		put(number, 16);
	assert_int_equal(
		pthread_create(&reader.thread, NULL, read_steady, &reader), 0);
	while (!reader.rounds)
		sched_yield();

	for (uint32_t number = STEADY; number < 17000; number++) {
		put(number, 16);
		put(number % STEADY, 16);
	}
	memory_walk(count_steady, &seen);
	reader.done = true;
	pthread_join(reader.thread, NULL);
	assert_int_equal(reader.faults, 0);
	assert_int_equal(seen, UINT64_MAX);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, start, stop)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(it_is_a_map_that_stays_within_its_limit),
		TEST(a_scan_does_not_flush_what_is_used),
		TEST(what_returns_soon_after_eviction_outlasts_a_scan),
		TEST(a_blob_outlives_its_place_in_the_index),
		TEST(the_cache_does_not_grow_into_what_it_has_lent),
		TEST(a_huge_page_is_charged_and_kept_until_both_halves_go),
		TEST(a_copy_does_not_bring_back_what_was_removed),
		TEST(a_reader_never_misses_while_the_table_grows),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
