/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Reads the stored body that a delta is made against or applied to. It waits for
 * the disk, so it is for the threads of pool.h. Any slice may be gone at any time.
 */
#ifndef TPOT_DELTA_BASE_H
#define TPOT_DELTA_BASE_H

#include "cache/object.h" /* export */

#define BASE_SLICES 4
#define BASE_PAGES 2
#define BASE_PAGE_SIZE BUF_LARGE

/* Set the first two; the rest starts as zeroes. */
struct base {
	struct body_id id;
	uint64_t length;
	uint64_t disk_bytes; /* that it has had to read */
	struct base_slice {
		uint64_t end; /* in the body; 0 if there is none */
		struct disk_value *value; /* NULL if the disk lacks it */
	} slices[BASE_SLICES];
	struct base_page {
		uint64_t start;
		struct buf bytes;
	} pages[BASE_PAGES];
	struct blob *pinned[BASE_SLICES]; /* its first slices, or NULL */
};

/* Keeps the first slices that are in memory from being lost to eviction. */
void base_pin(struct base *base);
void base_close(struct base *base);

/* Adds @len bytes from @at. Returns false, with fewer added, if any is gone. */
bool base_read(struct base *base, uint64_t at, size_t len, struct buf *out);

/* How many bytes at the start of @text does it have from @at on? */
size_t base_match_after(struct base *base, uint64_t at, struct str text);
/* How many bytes at the end of @text does it have just before @at? */
size_t base_match_before(struct base *base, uint64_t at, struct str text);

#endif
