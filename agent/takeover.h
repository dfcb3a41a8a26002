/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The new process's side of a restart, in the order of the calls. In a process
 * that no restart has started, they do nothing and succeed.
 */
#ifndef TPOT_TAKEOVER_H
#define TPOT_TAKEOVER_H

#include "config/config.h"

/* Before any thread starts, with the settings read. */
bool takeover_init(void);
/* Was this process started by a restart? */
bool takeover_is_heir(void);

/* Gets the listening sockets. @directory is as for store_start_frozen(). */
bool takeover_begin(int *directory);

/* Just before the first datapath_apply(). The heartbeat stops until that. */
bool takeover_datapath(char error[CONFIG_ERROR_MAX]);

/* Once nothing can fail: has the old process give way, and thaws the store. */
bool takeover_commit(void);

/* One of these ends it. A failure's cause is the last line of the log. */
void takeover_finish(void);
void takeover_fail(void);

#endif
