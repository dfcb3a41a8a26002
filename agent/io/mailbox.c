// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/mailbox.h"

#define MESSAGES_MAX 65536
/* Before the loop's sockets and timers get a turn. */
#define MESSAGES_PER_TURN 1024

static bool handle_next(struct mailbox *box)
{
	struct message *message = NULL;

	pthread_mutex_lock(&box->lock);
	if (box->count) {
		message =
			container_of(box->messages.next, struct message, node);
		list_del(&message->node);
		box->count--;
	}
	pthread_mutex_unlock(&box->lock);
	if (!message)
		return false;
	message->handle(message);
	return true;
}

static void run(struct task *task)
{
	struct mailbox *box = container_of(task, struct mailbox, task);
	size_t count = box->count;

	for (size_t i = 0; i < count && i < MESSAGES_PER_TURN && !box->is_held;
	     i++)
		handle_next(box);
	if (box->count && !box->is_held)
		task_post(task);
}

void mailbox_open(struct mailbox *box)
{
	guard_mutex(&box->lock);
	list_init(&box->messages);
	task_init(&box->task, this_loop, run);
	box->is_open = true;
}

void mailbox_close(struct mailbox *box)
{
	assert(box->task.loop == this_loop);
	pthread_mutex_lock(&box->lock);
	box->is_open = false;
	pthread_mutex_unlock(&box->lock);
	while (handle_next(box))
		;
	task_cancel(&box->task);
}

void mailbox_hold(struct mailbox *box, bool is_held)
{
	assert(box->task.loop == this_loop);
	box->is_held = is_held;
	if (!is_held && box->count)
		task_post(&box->task);
}

bool mailbox_post(struct mailbox *box, struct message *message,
		  void (*handle)(struct message *message))
{
	bool is_open;

	message->handle = handle;
	guard_mutex(&box->lock);
	is_open = box->is_open;
	if (is_open) {
		list_add_tail(&message->node, &box->messages);
		if (!box->count++)
			task_post(&box->task);
	}
	return is_open;
}

bool mailbox_is_full(const struct mailbox *box)
{
	return box->count >= MESSAGES_MAX;
}
