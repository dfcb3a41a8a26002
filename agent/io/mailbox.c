// SPDX-License-Identifier: GPL-2.0
#include "io/mailbox.h"

#define LETTERS_MAX 65536
/* Before the loop's sockets and timers get a turn. */
#define LETTERS_PER_TURN 1024

static bool open_next(struct mailbox *box)
{
	struct letter *letter = NULL;

	pthread_mutex_lock(&box->lock);
	if (box->count) {
		letter = container_of(box->letters.next, struct letter, node);
		list_del(&letter->node);
		box->count--;
	}
	pthread_mutex_unlock(&box->lock);
	if (!letter)
		return false;
	letter->open(letter);
	return true;
}

static void run(struct task *task)
{
	struct mailbox *box = container_of(task, struct mailbox, task);
	size_t count = box->count;

	for (size_t i = 0; i < count && i < LETTERS_PER_TURN; i++)
		open_next(box);
	if (box->count)
		task_post(task);
}

void mailbox_open(struct mailbox *box)
{
	pthread_mutex_lock(&box->lock);
	list_init(&box->letters);
	task_init(&box->task, this_loop, run);
	box->is_open = true;
	pthread_mutex_unlock(&box->lock);
}

void mailbox_close(struct mailbox *box)
{
	pthread_mutex_lock(&box->lock);
	box->is_open = false;
	pthread_mutex_unlock(&box->lock);
	while (open_next(box))
		;
	task_cancel(&box->task);
}

bool mailbox_post(struct mailbox *box, struct letter *letter,
		  void (*open)(struct letter *letter))
{
	bool is_open;

	letter->open = open;
	pthread_mutex_lock(&box->lock);
	is_open = box->is_open;
	if (is_open) {
		list_add_tail(&letter->node, &box->letters);
		if (!box->count++)
			task_post(&box->task);
	}
	pthread_mutex_unlock(&box->lock);
	return is_open;
}

bool mailbox_is_full(const struct mailbox *box)
{
	return box->count >= LETTERS_MAX;
}
