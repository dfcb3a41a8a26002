// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/observer.h"

static struct cache_observer *observers;

void observer_add(struct cache_observer *observer)
{
	observer->next = observers;
	observers = observer;
}

void observers_note_reuse(struct request *request, const struct object *object)
{
	for (struct cache_observer *each = observers; each; each = each->next)
		if (each->reused)
			each->reused(request, object);
}

void observers_note_replaced(struct str key, const struct object *object)
{
	for (struct cache_observer *each = observers; each; each = each->next)
		if (each->replaced)
			each->replaced(key, object);
}

bool observers_keep_elsewhere(const struct request *request)
{
	for (struct cache_observer *each = observers; each; each = each->next)
		if (each->is_kept_elsewhere && each->is_kept_elsewhere(request))
			return true;
	return false;
}
