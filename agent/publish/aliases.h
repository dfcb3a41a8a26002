/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The paths that published objects were lately served under, where those are not
 * their wide paths, so that replicas can reach them. For any thread.
 */
#ifndef TPOT_PUBLISH_ALIASES_H
#define TPOT_PUBLISH_ALIASES_H

#include "base/buf.h"

/* Of one object. Any more displace those. */
#define ALIASES_MAX 16

/* @path is decoded. */
void aliases_note(struct str path);
/* Adds the one in @slot of those with @id, if there is one. */
void aliases_put(struct buf *out, uint64_t id, unsigned int slot);
void aliases_free(void);

#endif
