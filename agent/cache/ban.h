/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The latest purges by prefix or tag, which also bind the fetches under way. */
#ifndef TPOT_CACHE_BAN_H
#define TPOT_CACHE_BAN_H

#include "removal/removals.h"
#include "store/blob.h"

struct ban {
	enum purge_kind kind;
	struct str text;
};

/* One at a time. It ends once both tiers are rid of what it covers. */
const struct ban *ban_begin(enum purge_kind kind, struct str text);
void ban_end(void);
bool ban_covers(const struct ban *ban, const struct blob *record);

/* How many have ended. */
uint64_t ban_count(void);

/* Does one that had not ended when that was @since cover any of @record? */
bool ban_has_hit(const struct blob *record, uint64_t since);

void bans_free(void);

#endif
