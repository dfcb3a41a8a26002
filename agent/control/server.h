/* SPDX-License-Identifier: GPL-2.0 */
/* The control socket: a line of JSON in, a line out, and close. */
#ifndef TPOT_CONTROL_SERVER_H
#define TPOT_CONTROL_SERVER_H

#include "control/commands.h"

/* Binds the socket for this user alone. Returns 0 or a negative errno. */
int control_open(const char *path);

/* On the thread that serves it, which commands may block. */
void control_start(const struct agent_info *info);
void control_stop(void);

/* Removes the socket, if it was opened. */
void control_close(void);

#endif
