/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Whether the agent serves, for /healthz. Any thread may call these. */
#ifndef TPOT_SERVER_HEALTH_H
#define TPOT_SERVER_HEALTH_H

/* The main thread has seen every worker's loop turn, or is about to serve. */
void health_note_turn(void);
/* It takes no more connections. */
void health_note_stopping(void);

/* NULL if all is well; otherwise a line that gives the cause. */
const char *health_trouble(void);

#endif
