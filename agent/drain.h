/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Letting connections finish, and then ending the main thread's loop. */
#ifndef TPOT_DRAIN_H
#define TPOT_DRAIN_H

#include <stdbool.h>

/* The agent is to stop: connections have 10 s, or none. It may be repeated. */
void drain_to_stop(bool at_once);

/* A new process serves, and the listeners are closed: connections have @ms. */
void drain_after_restart(unsigned int ms);

/* The loop has ended. If it is run again, drain_to_stop() only ends it again. */
void drain_end(void);

#endif
