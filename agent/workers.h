/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The threads that serve clients, one for each core. */
#ifndef TPOT_WORKERS_H
#define TPOT_WORKERS_H

#include "base/util.h"

/* Logs why it failed, if it did. Either way, stop them afterwards. */
bool workers_start(void);

/* Returns once each has caught up with the listeners and the live config. */
void workers_review(void);

/* Takes @fd, and serves it as a forward proxy's client who may ask anything. */
void workers_serve_operator(int fd);

/* Has every worker's loop turned since the last call? */
bool workers_are_turning(void);

/* The mean of their loop_idle_time(). */
int64_t workers_idle_time(void);

/*
 * They close their listeners, and each connection once it is idle. With
 * @is_handed_over, only once its client has been told.
 */
void workers_drain(bool is_handed_over);

void workers_stop(void);

#endif
