/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The control socket: a line of JSON in, a line out, and close. */
#ifndef TPOT_CONTROL_SERVER_H
#define TPOT_CONTROL_SERVER_H

#include "control/commands.h"
#include "io/addr.h"
#include "io/conn.h"

/* Binds the socket for this user alone. Returns 0 or a negative errno. */
int control_open(const char *path);

/* Starts the thread, which commands may block. */
bool control_start(const struct agent_info *info);
/* Serves the socket, if it is open. */
void control_listen(void);
void control_stop(void);

/* Leaves the socket to a new process. Commands that have come are still answered. */
void control_hand_over(void);
bool control_is_busy(void);

/* From any thread: serves @conn too, whose peer the fleet has admitted. */
void control_adopt(struct conn conn, const union addr *peer);
/* Until it has started, it would close @conn instead. */
bool control_has_started(void);

/* Once no other thread runs. Removes the socket, if it was opened. */
void control_close(void);

#endif
