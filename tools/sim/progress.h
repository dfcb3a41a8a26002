/* SPDX-License-Identifier: GPL-2.0-or-later */
/* How far a long run has come: one line on a terminal, else a line in 10 s. */
#ifndef TPOT_SIM_PROGRESS_H
#define TPOT_SIM_PROGRESS_H

#include "base/util.h"

/* For one thread. It may be called often. */
__printf(1, 2) void progress_show(const char *format, ...);
void progress_clear(void);
/* Monotonic seconds. */
double progress_clock(void);

#endif
