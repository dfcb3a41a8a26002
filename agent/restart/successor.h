/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The old process's end of the socket to the new one, and later to whichever
 * serves. Removals and changes that are made here go there. For the main thread.
 */
#ifndef TPOT_RESTART_SUCCESSOR_H
#define TPOT_RESTART_SUCCESSOR_H

#include "io/ipc.h" /* export */
#include "io/mailbox.h"

extern struct ipc successor;

/* @hear gets each message but the replies, and NULL after the last. */
void successor_open(int fd, struct mailbox *main_mail,
		    void (*hear)(const struct ipc_message *message));

/* From now on, removals are kept for it, and are not complete without it. */
void successor_keep_removals(void);
/* The same for published changes, which then take effect only there. */
void successor_relay_changes(void);
/* It serves: sends it what has been kept, and from now on keeps nothing. */
void successor_send(void);

bool successor_has_errands(void);

/* Nothing waits for it any more. If it never served, what was kept is complete. */
void successor_forget(void);

#endif
