/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Putting settings in force, at the start and again later. On the main thread. */
#ifndef TPOT_RELOAD_H
#define TPOT_RELOAD_H

#include "control/commands.h"

/* Opens all that the first config names. Logs why it failed, if it did. */
bool reload_start(const char *path, const struct config *config);

/*
 * Reads the file again. Either all of it takes effect, or none. The loop goes on
 * meanwhile, but no other reload or restart may start until @ended is called.
 */
void reload(struct reload_report *report,
	    void (*ended)(struct reload_report *report));
bool reload_is_under_way(void);

void reload_reopen_log(void);

/* Gives up a reload that is under way, and refuses any other. */
void reload_stop(void);

#endif
