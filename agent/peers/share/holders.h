/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A table of which agents have which objects. No I/O, no clock and no lock. */
#ifndef TPOT_PEERS_SHARE_HOLDERS_H
#define TPOT_PEERS_SHARE_HOLDERS_H

#include "base/recent.h"
#include "io/addr.h"

#define HOLDERS_MAX 16 /* of one object; the one noted longest ago makes room */
#define HOLDERS_LIFE_MS (24 * 3600 * 1000)

void holders_init(struct recent *table, size_t objects);
void holders_add(struct recent *table, uint64_t object, const union addr *agent,
		 int64_t now);
/*
 * Finds up to @count, but not @asker. Those whose addresses are most like its own
 * come first, and then the latest.
 */
size_t holders_pick(const struct recent *table, uint64_t object,
		    const union addr *asker, int64_t now, union addr *agents,
		    size_t count);

#endif
