/* SPDX-License-Identifier: GPL-2.0 */
/* One child's subscriptions: a set of entries' indexes, each with two flags. */
#ifndef TPOT_SPREAD_SUBSCRIPTIONS_H
#define TPOT_SPREAD_SUBSCRIPTIONS_H

#include "base/util.h"

enum {
	SUB_CONFIRMED = 1 << 0,
	SUB_REPLICAS = 1 << 1,
	SUB_FLAG_BITS = 2,
};

/* Set the salt, and zero the rest. A slot is 0, or an index plus one over its flags. */
struct subscriptions {
	uint64_t salt;
	uint32_t *slots;
	uint32_t size;
	uint32_t count;
};

static inline uint32_t subs_index(uint32_t slot)
{
	return (slot >> SUB_FLAG_BITS) - 1;
}

/* A slot is valid until the set next changes. */
uint32_t *subs_find(const struct subscriptions *subs, uint32_t index);
uint32_t *subs_add(struct subscriptions *subs, uint32_t index);
void subs_remove(struct subscriptions *subs, uint32_t *slot);
void subs_free(struct subscriptions *subs);

#endif
