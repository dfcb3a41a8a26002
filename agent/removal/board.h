/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * How a process that drains after a restart learns of later removals: all of an
 * agent's processes post theirs in shared memory, so none waits for another. It
 * is coarse, and errs on the wide side.
 */
#ifndef TPOT_REMOVAL_BOARD_H
#define TPOT_REMOVAL_BOARD_H

#include "base/str.h"

/* Returns its descriptor, or a negative errno. The first call makes it. */
int board_share(void);
/* Takes @fd, from another process's board_share(). Returns 0 or a negative errno. */
int board_join(int fd);

/* The rest are for any thread. They do nothing until there is a board. */

/* @name is a URL as all of its spellings have it. */
void board_post_url(struct str name);
/* Anything may have been removed. */
void board_post_all(void);

/* From now on, what is posted counts here. */
void board_heed(void);
bool board_is_heeded(void);
/* Is a copy of @name from @time, a clock_now(), covered by what counts? */
bool board_covers(struct str name, int64_t time);

#endif
