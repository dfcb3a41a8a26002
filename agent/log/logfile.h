/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The access log's file. A thread of its own writes it, so nobody waits for the
 * disk: lines that it can't take are counted and dropped.
 */
#ifndef TPOT_LOG_LOGFILE_H
#define TPOT_LOG_LOGFILE_H

#include "base/str.h"

/* Returns a descriptor for logfile_switch(), or a negative errno. */
int logfile_open(const char *path);

/* Takes @fd, which may be -1, and writes there from now on. */
void logfile_switch(int fd);

/* From any thread. @lines are whole. */
void logfile_add(struct str lines);

/* Gives what is left a moment to be written. */
void logfile_stop(void);

#endif
