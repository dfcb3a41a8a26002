/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The admin listener. Its handshakes have a thread of their own, so strangers cost
 * the control thread nothing. Those whom the fleet knows are handed to that.
 * All for the main thread.
 */
#ifndef TPOT_CONTROL_ADMIN_H
#define TPOT_CONTROL_ADMIN_H

#include <stdbool.h>

/* Starts the thread, unless it runs already. Logs why it failed, if it did. */
bool admin_start(void);
/* Takes @fd in place of the last listener; -1 is none. */
void admin_listen(int fd);
/* Has it a connection that is not yet handed on? */
bool admin_is_busy(void);
void admin_stop(void);

#endif
