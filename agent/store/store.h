/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The two tiers together. A record is small, and is copied into memory when it
 * is read from disk. A slice is large, and is sent from wherever it is.
 */
#ifndef TPOT_STORE_STORE_H
#define TPOT_STORE_STORE_H

#include "io/loop.h"
#include "store/disk/disk.h"
#include "store/memory.h" /* export */

/* Follows the disk operations that it is given to, on one thread. */
struct store_wait {
	struct task *task; /* posted as each one completes */
	unsigned int pending;
	bool has_failed;
	bool is_ended; /* it lasts until its last operation completes */
	uint64_t purged;
	struct disk_value *value; /* what a read found; take it, or it is freed */
};

/* @directory may be NULL. On failure leaves a sentence in @error. */
bool store_start(uint64_t memory, const char *directory, uint64_t disk_size,
		 char error[DISK_ERROR_MAX]);
void store_stop(void);

/* For a restart: see the disk's functions of these names. None needs a disk. */
bool store_start_frozen(uint64_t memory, const char *directory,
			uint64_t disk_size, int locked,
			char error[DISK_ERROR_MAX]);
void store_freeze(void);
bool store_is_frozen(void);
int store_get_directory(void);
void store_thaw(void);
void store_detach(void);
void store_set_shared(bool is_shared);

/* On each thread that uses the store, inside its loop. */
bool store_thread_start(void);
void store_thread_stop(void);

/* 0 if there is no disk tier. */
uint64_t store_disk_size(void);
/* DISK_WAS_EMPTY if there is none. */
enum disk_history store_history(void);
/* See disk_claim_directory(). Without a disk it returns 0. */
int store_claim_directory(void);
bool store_get_disk_stats(struct disk_stats *stats);

/* @task may be NULL. Ending a wait cancels nothing; NULL is allowed. */
struct store_wait *store_wait_new(struct task *task);
void store_wait_end(struct store_wait *wait);

/* Blocks until nothing is pending, so it is not for workers. */
void store_wait_block(struct store_wait *wait);

/* False means that a read would find nothing. */
bool store_is_on_disk(struct str key);
bool store_has(struct str key);

/*
 * Has @notify called, from any thread, with each key that either tier evicts: for
 * memory a blob's, for the disk a record's name. The other may still have it.
 */
void store_on_eviction(void (*notify)(struct str key));

/* Tells both tiers' eviction that a blob from memory_find() was used. */
void store_use(struct blob *blob);

/* These replace what the disk had under the key. */
void store_write_record(struct str key, struct str bytes,
			const struct disk_labels *labels);
/* False if the disk has not taken it on. */
bool store_write_slice(struct blob *blob, const struct disk_labels *labels,
		       struct store_wait *wait);

/*
 * A record comes back as the value's meta, a slice as its body. @flags may have
 * DISK_GET_META, DISK_GET_UNSEEN and DISK_GET_LAZY.
 */
void store_read(struct str key, unsigned int flags, struct store_wait *wait);

/* See disk_scan() and disk_get_at(). The first blocks, and is false if it fails. */
bool store_scan(struct disk_scan *scan);
void store_read_at(uint64_t place, struct store_wait *wait);

/* These change the disk alone. @wait may be NULL. */
void store_erase(struct str key, struct store_wait *wait);
void store_erase_prefix(struct str prefix, struct store_wait *wait);
void store_erase_tag(struct str tag, struct store_wait *wait);

#endif
