/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The log, which is standard error. */
#ifndef TPOT_BASE_LOG_H
#define TPOT_BASE_LOG_H

#include "base/util.h"

/* Writes one line. Control characters in it come out as '?'. */
__printf(1, 2) void log_line(const char *format, ...);

#endif
