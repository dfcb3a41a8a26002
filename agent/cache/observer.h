/* SPDX-License-Identifier: GPL-2.0-or-later */
/* For those who follow what the cache is asked for. Each hook may be NULL. */
#ifndef TPOT_CACHE_OBSERVER_H
#define TPOT_CACHE_OBSERVER_H

#include "cache/object.h"

struct cache_observer {
	/* A stored body has spared a transfer. It must be quick. */
	void (*reused)(struct request *request, const struct object *object);
	/* At a miss. Does another cache keep it, so that we need not? */
	bool (*is_kept_elsewhere)(const struct request *request);
	/* On any thread, with the key's mutex held: @object is leaving its record. */
	void (*replaced)(struct str key, const struct object *object);
	struct cache_observer *next;
};

/* Before the workers start. */
void observer_add(struct cache_observer *observer);

void observers_note_reuse(struct request *request, const struct object *object);
bool observers_keep_elsewhere(const struct request *request);
void observers_note_replaced(struct str key, const struct object *object);

#endif
