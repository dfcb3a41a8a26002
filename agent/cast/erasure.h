/* SPDX-License-Identifier: GPL-2.0 */
/* A block's Reed-Solomon code. Any @count of its shards give back its data. */
#ifndef TPOT_CAST_ERASURE_H
#define TPOT_CAST_ERASURE_H

#include "base/util.h"

/* @shards has @count of @size bytes. Writes @parity more after them. */
void erasure_encode(unsigned char *shards, size_t size, size_t count,
		    size_t parity);

/*
 * @indexes says what each of the @count places at @shards holds: its own data,
 * or a parity shard that no other holds. Puts the data in all of them.
 */
void erasure_decode(unsigned char *shards, size_t size, size_t count,
		    const uint8_t *indexes);

#endif
