// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/pending.h"

#include <stdlib.h>

#include "control/call.h"

static struct list commands = { &commands, &commands };
static unsigned int count;

static void destroy(struct pending *pending)
{
	list_del(&pending->link);
	count--;
	if (pending->release)
		pending->release(pending);
	free(pending);
}

static void finish(struct task *task)
{
	struct pending *pending = container_of(task, struct pending, task);
	const char *error = NULL;
	json_t *result = pending->conclude(pending, &error);

	pending->reply(pending->caller, result, error);
	task_cancel(task);
	destroy(pending);
}

bool pending_start(struct call *call, struct pending *pending,
		   json_t *(*conclude)(struct pending *pending,
				       const char **error))
{
	if (count == PENDING_MAX) {
		call->error =
			"1024 commands are waiting already; try again when some have ended";
		return false;
	}
	count++;
	task_init(&pending->task, this_loop, finish);
	list_add_tail(&pending->link, &commands);
	pending->conclude = conclude;
	call->pending = pending;
	return true;
}

void pending_abandon_all(void (*hang_up)(void *caller))
{
	struct pending *pending, *next;

	list_for_each_entry_safe(pending, next, &commands, link) {
		hang_up(pending->caller);
		destroy(pending);
	}
}
