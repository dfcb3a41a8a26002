/* SPDX-License-Identifier: GPL-2.0 */
/* One child's subscriptions: a set of entries' indexes, each with two flags. */
#ifndef TPOT_SPREAD_ROSTER_H
#define TPOT_SPREAD_ROSTER_H

#include "base/util.h"

enum {
	ROSTER_CONFIRMED = 1 << 0,
	ROSTER_REPLICAS = 1 << 1,
	ROSTER_FLAG_BITS = 2,
};

/* Set the salt, and zero the rest. A slot is 0, or an index plus one over its flags. */
struct roster {
	uint64_t salt;
	uint32_t *slots;
	uint32_t size;
	uint32_t count;
};

static inline uint32_t roster_index(uint32_t slot)
{
	return (slot >> ROSTER_FLAG_BITS) - 1;
}

/* A slot is valid until the roster next changes. */
uint32_t *roster_find(const struct roster *roster, uint32_t index);
uint32_t *roster_add(struct roster *roster, uint32_t index);
void roster_remove(struct roster *roster, uint32_t *slot);
void roster_free(struct roster *roster);

#endif
