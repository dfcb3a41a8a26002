/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The processes that this one has replaced, and that still run. It makes their
 * removals and changes, and takes them with it when it stops. For the main thread.
 */
#ifndef TPOT_RESTART_PREDECESSORS_H
#define TPOT_RESTART_PREDECESSORS_H

#include <sys/types.h>

#include "io/ipc.h" /* export */

#define PREDECESSORS_MAX 64

/* What one of them may ask for, having had a signal in this one's stead. */
struct predecessor_hooks {
	void (*reload)(void);
	void (*stop)(bool at_once);
};

/* Takes @fd. @pid is 0 if it has drained. The last to be added is the latest. */
void predecessors_add(int fd, pid_t pid);
/* Starts to listen to them, or with NULL stops. What they say meanwhile waits. */
void predecessors_listen(const struct predecessor_hooks *hooks);
void predecessors_tell(uint32_t kind, uint32_t number);

/* For any thread: those that still drain, oldest first. */
size_t predecessors_count(void);
void predecessors_visit(void (*visit)(pid_t pid, void *arg), void *arg);

/* A reload may have added leases that the latest of them knows nothing of. */
void predecessors_doubt_leases(void);

/* Sends them all to @to, whose process is @pid. */
void predecessors_pass(struct ipc *to, pid_t pid);

/* Once no other thread runs. */
void predecessors_free(void);

#endif
