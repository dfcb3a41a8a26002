/* SPDX-License-Identifier: GPL-2.0-or-later */
/* For those who follow what the cache is asked for. Workers call the hooks. */
#ifndef TPOT_CACHE_OBSERVER_H
#define TPOT_CACHE_OBSERVER_H

#include "cache/object.h"

struct cache_observer {
	/* A stored body has spared a transfer. It must be quick. */
	void (*reused)(struct request *request, const struct object *object);
	/* Optional, at a miss. Does another cache keep it, so that we need not? */
	bool (*is_kept_elsewhere)(const struct request *request);
	struct cache_observer *next;
};

/* Before the workers start. */
void observer_add(struct cache_observer *observer);

void observers_note_reuse(struct request *request, const struct object *object);
bool observers_keep_elsewhere(const struct request *request);

#endif
