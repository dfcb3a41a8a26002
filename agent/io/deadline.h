/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Timeouts that many connections share. All deadlines of one queue have the
 * same length, so setting one is a move to its tail and the oldest is first.
 */
#ifndef TPOT_IO_DEADLINE_H
#define TPOT_IO_DEADLINE_H

#include "io/loop.h" /* export */

struct deadline {
	struct list node;
	struct deadline_queue *queue; /* NULL while it is not set */
	int64_t due;
};

struct deadline_queue {
	struct list deadlines;
	ev_timer timer;
	unsigned int ms;
	void (*expired)(struct deadline *deadline); /* it is already cleared */
};

void deadline_queue_init(struct deadline_queue *queue, unsigned int ms,
			 void (*expired)(struct deadline *deadline));
/* Also moves the deadlines that are set. */
void deadline_queue_resize(struct deadline_queue *queue, unsigned int ms);
void deadline_queue_stop(struct deadline_queue *queue);

/* NULL if the queue is empty. */
struct deadline *deadline_oldest(const struct deadline_queue *queue);

/* All zeroes is a deadline that is not set. */
void deadline_set(struct deadline *deadline, struct deadline_queue *queue);
void deadline_clear(struct deadline *deadline);

#endif
