/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Work that any thread hands to one loop, where it is done in order. */
#ifndef TPOT_IO_MAILBOX_H
#define TPOT_IO_MAILBOX_H

#include "io/loop.h" /* export */

struct message {
	struct list node;
	/* Does the work, and frees the message. */
	void (*handle)(struct message *message);
};

struct mailbox {
	pthread_mutex_t lock;
	struct list messages;
	atomic_size_t count;
	bool is_open;
	bool is_held;
	struct task task;
};

#define MAILBOX_INIT                              \
	{                                         \
		.lock = PTHREAD_MUTEX_INITIALIZER \
	}

/* On the loop's own thread. Closing handles the messages that are left. */
void mailbox_open(struct mailbox *box);
void mailbox_close(struct mailbox *box);
/* On that thread too. While it is held, the messages wait. */
void mailbox_hold(struct mailbox *box, bool is_held);
/* Returns false if the box is closed. The message is then still the caller's. */
bool mailbox_post(struct mailbox *box, struct message *message,
		  void (*handle)(struct message *message));

/* Is this the thread that has opened it? */
static inline bool mailbox_is_ours(const struct mailbox *box)
{
	return this_loop && box->task.loop == this_loop;
}

/* Is its loop so far behind that what can be dropped should be? */
bool mailbox_is_full(const struct mailbox *box);

#endif
