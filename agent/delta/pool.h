/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The threads that make and apply deltas, so that no worker waits for one. */
#ifndef TPOT_DELTA_POOL_H
#define TPOT_DELTA_POOL_H

#include "io/mailbox.h" /* export */

/*
 * Work that is done a step at a time. While a step runs, its user leaves alone
 * all that the step uses. The user sets the first three, and zeroes the rest.
 */
struct stepper {
	struct task *task; /* is posted after each step */
	void (*step)(struct stepper *stepper);
	void (*free)(struct stepper *stepper); /* on any thread */
	struct message message;
	size_t memory;
	bool is_busy;
	bool is_ended;
};

/* Starts a thread for each of @workers, up to four. Logs why it failed. */
bool delta_pool_start(unsigned int workers);
/* Once every stepper has been ended. */
void delta_pool_stop(void);

/* Sets @memory aside until it is freed. False if others have too much. */
bool stepper_reserve(struct stepper *stepper, size_t memory);
void stepper_run(struct stepper *stepper);
bool stepper_is_busy(struct stepper *stepper);
/* Its task is not posted after this. */
void stepper_mute(struct stepper *stepper);
/* Mutes it, and has it freed at once or after its step. */
void stepper_end(struct stepper *stepper);

#endif
