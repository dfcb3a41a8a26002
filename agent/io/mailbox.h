/* SPDX-License-Identifier: GPL-2.0 */
/* Work that any thread hands to one loop, where it is done in order. */
#ifndef TPOT_IO_MAILBOX_H
#define TPOT_IO_MAILBOX_H

#include "io/loop.h"

struct letter {
	struct list node;
	/* Does the work, and frees the letter. */
	void (*open)(struct letter *letter);
};

struct mailbox {
	pthread_mutex_t lock;
	struct list letters;
	atomic_size_t count;
	bool is_open;
	struct task task;
};

#define MAILBOX_INIT                              \
	{                                         \
		.lock = PTHREAD_MUTEX_INITIALIZER \
	}

/* On the loop's own thread. Closing opens the letters that are left. */
void mailbox_open(struct mailbox *box);
void mailbox_close(struct mailbox *box);
/* Returns false if the box is closed. The letter is then still the caller's. */
bool mailbox_post(struct mailbox *box, struct letter *letter,
		  void (*open)(struct letter *letter));
/* Is its loop so far behind that what can be dropped should be? */
bool mailbox_is_full(const struct mailbox *box);

#endif
