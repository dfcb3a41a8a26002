// SPDX-License-Identifier: GPL-2.0
#include "control/later.h"

#include <stdlib.h>

#include "control/call.h"

static struct list laters = { &laters, &laters };
static unsigned int count;

static void destroy(struct later *later)
{
	list_del(&later->link);
	count--;
	if (later->release)
		later->release(later);
	free(later);
}

static void finish(struct task *task)
{
	struct later *later = container_of(task, struct later, task);
	const char *error = NULL;
	json_t *result = later->conclude(later, &error);

	later->reply(later->caller, result, error);
	task_cancel(task);
	destroy(later);
}

bool later_start(struct call *call, struct later *later,
		 json_t *(*conclude)(struct later *later, const char **error))
{
	if (count == LATERS_MAX) {
		call->error =
			"1024 commands are waiting already; try again when some have ended";
		return false;
	}
	count++;
	task_init(&later->task, this_loop, finish);
	list_add_tail(&later->link, &laters);
	later->conclude = conclude;
	call->later = later;
	return true;
}

void laters_abandon(void (*hang_up)(void *caller))
{
	while (!list_empty(&laters)) {
		struct later *later =
			container_of(laters.next, struct later, link);

		hang_up(later->caller);
		destroy(later);
	}
}
