/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The paths that published objects were lately served under, where those are not
 * their wide paths, so that replicas can reach them. For any thread.
 */
#ifndef TPOT_CHANNEL_SPELLINGS_H
#define TPOT_CHANNEL_SPELLINGS_H

#include "base/buf.h"

/* Of one object. Any more displace those. */
#define SPELLINGS_MAX 16

/* @path is decoded. */
void spellings_note(struct str path);
/* Adds the one in @slot of those with @id, if there is one. */
void spellings_put(struct buf *out, uint64_t id, unsigned int slot);
void spellings_free(void);

#endif
