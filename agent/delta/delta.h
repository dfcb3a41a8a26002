/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Changed bodies cross the links between agents as deltas from an older version. */
#ifndef TPOT_DELTA_DELTA_H
#define TPOT_DELTA_DELTA_H

#include <stdbool.h>

/* Before any thread makes trips. Logs why it failed. */
bool deltas_start(unsigned int workers);
/* After all of them have stopped. */
void deltas_stop(void);

#endif
