/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The renewals of one site are much alike, so on a channel each is compressed
 * against the one before it. Both ends keep that in @last, which starts empty.
 */
#ifndef TPOT_CHANNEL_RENEWAL_H
#define TPOT_CHANNEL_RENEWAL_H

#include "base/buf.h"

#define RENEWAL_MAX (4 * KIB)

/* Adds @renewal, of at most RENEWAL_MAX, to @out. False for want of memory. */
bool renewal_pack(struct buf *out, struct buf *last, struct str renewal);
/* Leaves the renewal in @last. Returns false if @packed is malformed. */
bool renewal_unpack(struct buf *last, struct str packed);

#endif
