/* SPDX-License-Identifier: GPL-2.0 */
/* Starts and stops the two threads of publish/threads.h, and all that they run. */
#ifndef TPOT_CHANNEL_CHANNELS_H
#define TPOT_CHANNEL_CHANNELS_H

#include <stdbool.h>

/* Before the workers start. Logs why it failed, if it did. */
bool channels_start(void);
/* Takes the leases back from the children, and says goodbye to the parents. */
void channels_leave(void);
bool channels_have_left(void);
/* After the workers have stopped; also after a start that failed. */
void channels_stop(void);

#endif
