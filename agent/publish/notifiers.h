/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The agent's inotify instances, of which a user may have only a few. Each of the
 * first roots gets its own, so that a flood of events under one makes no other
 * lose any. Further roots share those. On the background thread.
 */
#ifndef TPOT_PUBLISH_NOTIFIERS_H
#define TPOT_PUBLISH_NOTIFIERS_H

#include <sys/inotify.h>

#include "publish/folders.h"

typedef void notifier_listener(const struct notifier *notifier,
			       const struct inotify_event *event);

/* Returns NULL, and sets @cause, if there is none to be had. */
struct notifier *notifier_get(notifier_listener *listener, const char **cause);
/* NULL is allowed. */
void notifier_put(struct notifier *notifier);

#endif
