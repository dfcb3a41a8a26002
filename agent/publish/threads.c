// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/threads.h"

#include <semaphore.h>

struct call {
	struct message message;
	void (*run)(void *arg);
	void *arg;
	sem_t is_done;
};

struct mailbox spread_mail = MAILBOX_INIT;
struct mailbox background_mail = MAILBOX_INIT;

static void on_call(struct message *message)
{
	struct call *call = container_of(message, struct call, message);

	call->run(call->arg);
	sem_post(&call->is_done);
}

static void call_at(struct mailbox *box, void (*run)(void *arg), void *arg)
{
	struct call call = { .run = run, .arg = arg };

	assert(!mailbox_is_ours(box));
	sem_init(&call.is_done, 0, 0);
	if (mailbox_post(box, &call.message, on_call))
		while (sem_wait(&call.is_done))
			;
	sem_destroy(&call.is_done);
}

void spread_thread_call(void (*run)(void *arg), void *arg)
{
	call_at(&spread_mail, run, arg);
}

void background_thread_call(void (*run)(void *arg), void *arg)
{
	call_at(&background_mail, run, arg);
}
