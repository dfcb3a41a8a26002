/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Moves pairs of much-used slices into huge pages, from which sendfile() costs
 * about a fifth less. Getting such a page can take long, so a thread does it.
 */
#ifndef TPOT_CACHE_MERGE_H
#define TPOT_CACHE_MERGE_H

#include "cache/object.h"

bool merge_start(void);
void merge_stop(void);

/* Counts a use of @slice, which is number @index of the body @id. */
void merge_note_use(struct blob *slice, struct body_id id, uint64_t index);

#endif
