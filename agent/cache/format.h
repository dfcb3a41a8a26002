/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A record's bytes on disk, as docs/internals/disk.md gives them. No I/O. */
#ifndef TPOT_CACHE_FORMAT_H
#define TPOT_CACHE_FORMAT_H

#include "store/blob.h"

void record_encode(struct buf *out, const struct blob *record);

/* NULL if @bytes are not a sound record in a format that is known. */
struct blob *record_decode(struct str key, struct str bytes);

#endif
