/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Applies today's rules to the objects that release 0.1.0 stored. */
#ifndef TPOT_CACHE_MIGRATE_H
#define TPOT_CACHE_MIGRATE_H

#include "cache/object.h"

/* Its new head goes in @text, which starts empty and is the caller's to free. */
void migrate_draft(struct str key, struct draft *draft, struct buf *text);

#endif
