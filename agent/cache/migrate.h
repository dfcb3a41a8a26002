/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reads the records that release 0.1.0 stored: format 2 of
 * docs/internals/disk.md.
 */
#ifndef TPOT_CACHE_MIGRATE_H
#define TPOT_CACHE_MIGRATE_H

#include "cache/object.h"

/* Returns @bytes in today's format, or NULL if they are not such a record. */
struct blob *migrate_record(struct str key, struct str bytes);

#endif
