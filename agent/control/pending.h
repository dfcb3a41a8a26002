/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Commands that another thread has to finish. */
#ifndef TPOT_CONTROL_PENDING_H
#define TPOT_CONTROL_PENDING_H

#include <jansson.h>

#include "io/loop.h"

#define PENDING_MAX 1024

struct call;

/* It comes first in a block from malloc(). The other thread posts @task. */
struct pending {
	struct task task;
	struct list link;
	/* Returns the result, or NULL after setting *@error. */
	json_t *(*conclude)(struct pending *pending, const char **error);
	/* Optional. Frees what it holds, whether or not it has been concluded. */
	void (*release)(struct pending *pending);
	/* The server sets these. */
	void (*reply)(void *caller, json_t *result, const char *error);
	void *caller;
};

/* Returns false, having refused @call, if too many are under way. */
bool pending_start(struct call *call, struct pending *pending,
		   json_t *(*conclude)(struct pending *pending,
				       const char **error));
/* Once every thread has stopped: frees those that will never be finished. */
void pending_abandon_all(void (*hang_up)(void *caller));

#endif
