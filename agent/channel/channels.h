/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Runs the published sites. One thread has their nodes and their connections, and does
 * nothing that takes long. Another, the background thread, watches and polls for changes
 * and makes and stores replicas.
 */
#ifndef TPOT_CHANNEL_CHANNELS_H
#define TPOT_CHANNEL_CHANNELS_H

#include "io/mailbox.h"

extern struct mailbox spread_mail;
extern struct mailbox background_mail;

/* Before the workers start. Logs why it failed, if it did. */
bool channels_start(void);
/* Takes the leases back from the children, and says goodbye to the parents. */
void channels_leave(void);
bool channels_have_left(void);
/* After the workers have stopped; also after a start that failed. */
void channels_stop(void);

/* Runs @run on the nodes' thread, and waits for it. */
void channels_call(void (*run)(void *arg), void *arg);

#endif
