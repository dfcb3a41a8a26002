/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The mailboxes of the two threads that run the published sites. The spread
 * thread has their nodes and their channels, and does nothing that takes long.
 * The background thread watches and polls for changes, and makes and stores
 * replicas.
 */
#ifndef TPOT_PUBLISH_THREADS_H
#define TPOT_PUBLISH_THREADS_H

#include "io/mailbox.h"

extern struct mailbox spread_mail;
extern struct mailbox background_mail;

#define assert_spread_thread() assert(mailbox_is_ours(&spread_mail))
#define assert_background_thread() assert(mailbox_is_ours(&background_mail))

/* Runs @run on the spread thread, behind what is in its mailbox, and waits. */
void spread_thread_call(void (*run)(void *arg), void *arg);
void background_thread_call(void (*run)(void *arg), void *arg);

#endif
