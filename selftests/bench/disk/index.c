// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The disk tier's index beside LMDB in the same role: a million hashes, each
 * with a record's place. LMDB never syncs, and commits once in 64 changes.
 *
 *   index DIRECTORY
 */

#include <err.h>
#include <lmdb.h>
#include <stdio.h>
#include <time.h>

#include "store/disk/index.h"

#define KEYS 1000000
#define BATCH 64

static struct disk_index ours;

static uint64_t hash_of(uint64_t n)
{
	n = (n ^ n >> 13) * 0x9e3779b97f4a7c15ULL;
	return (n ^ n >> 31) * 0xd6e8feb86659fd93ULL;
}

/* Nanoseconds for each key since the last call. */
static double lap(void)
{
	static double last;
	struct timespec now;
	double before = last;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	last = (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
	return (last - before) / KEYS;
}

static void report(const char *name, double add, double find, uint64_t bytes)
{
	printf("| %s | %.0f ns | %.0f ns | %.0f |\n", name, add, find,
	       (double)bytes / KEYS);
}

static void measure_ours(void)
{
	struct disk_entry entry = { .size = 1 };
	double add;

	disk_index_init(&ours);
	lap();
	for (int n = 0; n < KEYS; n++) {
		entry.hash = hash_of(n);
		if (!disk_index_set(&ours, &entry))
			errx(1, "out of memory");
	}
	add = lap();
	for (int n = 0; n < KEYS; n++)
		if (!disk_index_get(&ours, hash_of(n), &entry))
			errx(1, "a key is missing");
	report("tpotd", add, lap(), ours.memory);
	disk_index_destroy(&ours);
}

static void must(int status)
{
	if (status)
		errx(1, "LMDB: %s", mdb_strerror(status));
}

static void measure_lmdb(const char *directory)
{
	uint64_t hash, place[2] = { 0 };
	MDB_val key = { sizeof(hash), &hash }, value = { sizeof(place), place };
	MDB_envinfo info;
	MDB_stat stat;
	MDB_env *env;
	MDB_txn *txn;
	MDB_dbi dbi;
	double add, find;

	must(mdb_env_create(&env));
	must(mdb_env_set_mapsize(env, 1 << 30));
	must(mdb_env_open(env, directory, MDB_NOSYNC | MDB_WRITEMAP, 0600));
	lap();
	for (int first = 0; first < KEYS; first += BATCH) {
		must(mdb_txn_begin(env, NULL, 0, &txn));
		must(mdb_dbi_open(txn, NULL, MDB_INTEGERKEY, &dbi));
		for (int n = first; n < first + BATCH; n++) {
			hash = hash_of(n);
			must(mdb_put(txn, dbi, &key, &value, 0));
		}
		must(mdb_txn_commit(txn));
	}
	add = lap();
	must(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn));
	for (int n = 0; n < KEYS; n++) {
		hash = hash_of(n);
		must(mdb_get(txn, dbi, &key, &value));
	}
	find = lap();
	mdb_txn_abort(txn);
	must(mdb_env_info(env, &info));
	must(mdb_env_stat(env, &stat));
	report("LMDB", add, find, (info.me_last_pgno + 1) * stat.ms_psize);
	mdb_env_close(env);
}

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: index DIRECTORY");
	puts("| Index | Add | Find | Bytes a record |\n| --- | --- | --- | --- |");
	measure_ours();
	measure_lmdb(argv[1]);
	return 0;
}
