/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The log, which is standard error. */
#ifndef TPOT_BASE_LOG_H
#define TPOT_BASE_LOG_H

#include "base/util.h"

#define LOG_LINE_MAX 2048

/* Writes one line. Control characters in it come out as '?'. */
__printf(1, 2) void log_line(const char *format, ...);

/* Copies the last line that any thread wrote. */
void log_get_last(char line[LOG_LINE_MAX]);

#endif
