/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Whole pages in a file that lives in memory, so that sendfile() can send them
 * without a copy. Freeing punches a hole: a socket that still holds the old
 * pages keeps them, and never sees what is written in their place.
 */
#ifndef TPOT_STORE_PAGES_H
#define TPOT_STORE_PAGES_H

#include <sys/types.h>

#include "base/str.h"

#define PAGES_MIN (32 * KIB)
#define PAGES_MAX MIB

/* If the file can't be had, every pages_alloc() fails. */
void pages_start(uint64_t limit);
void pages_stop(void);

/* Returns the number of a run with room for @size bytes, or 0. */
uint32_t pages_alloc(size_t size);
void pages_free(uint32_t run);

/*
 * Gets two runs of PAGES_MAX that are the halves of one huge page. It may block
 * while the system makes one. Their memory is freed only when both are.
 */
bool pages_alloc_huge(uint32_t halves[2]);
bool pages_are_huge(uint32_t run);

/* The bytes of freed halves that wait for their other half. */
uint64_t pages_stranded(void);

bool pages_write(uint32_t run, size_t at, struct str data);
const char *pages_data(uint32_t run);
int pages_fd(void);
off_t pages_offset(uint32_t run);

#endif
