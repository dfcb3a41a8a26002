/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Rendezvous hashing with weights. Whichever member scores highest for a key is
 * its primary, and the next its secondary. pac.c has the same in JavaScript, so
 * it keeps to 32 bits.
 */
#ifndef TPOT_PEERS_CLUSTER_RANK_H
#define TPOT_PEERS_CLUSTER_RANK_H

#include "base/str.h"

/* Of a key, or of a member's address and port as text. */
uint32_t rank_hash(struct str text);
double rank_score(uint32_t key, uint32_t member, unsigned int weight);

#endif
