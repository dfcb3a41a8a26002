// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/notifiers.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "io/loop.h"

#define INSTANCES_MAX 16

struct instance {
	struct notifier notifier;
	notifier_listener *listener;
	ev_io events;
	unsigned int users; /* with none, it is not open */
};

static struct instance instances[INSTANCES_MAX];

static void on_events(UNUSED struct ev_loop *ev, ev_io *watcher,
		      UNUSED int events)
{
	struct instance *instance =
		container_of(watcher, struct instance, events);
	char bytes[64 * KIB] __aligned(8);
	ssize_t len = read(watcher->fd, bytes, sizeof(bytes));

	for (ssize_t at = 0; at < len;) {
		const struct inotify_event *event = (void *)(bytes + at);

		instance->listener(&instance->notifier, event);
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

/* Sets errno if it fails. */
static bool open_instance(struct instance *instance)
{
	int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	if (fd < 0)
		return false;
	instance->notifier.fd = fd;
	watch_init(&instance->events, fd, EV_READ, on_events);
	watch_set(&instance->events, true);
	return true;
}

/* EMFILE stands for two limits. Only one of them holds for other descriptors. */
static const char *cause_of(int error)
{
	int fd = error == EMFILE ? eventfd(0, EFD_CLOEXEC) : -1;

	if (fd < 0)
		return strerror(error);
	close(fd);
	return "this user has no inotify instance left; raise fs.inotify.max_user_instances";
}

/* NULL if none has at least @users. */
static struct instance *least_used(unsigned int users)
{
	struct instance *least = NULL;

	for (size_t i = 0; i < INSTANCES_MAX; i++)
		if (instances[i].users >= users &&
		    (!least || instances[i].users < least->users))
			least = &instances[i];
	return least;
}

struct notifier *notifier_get(notifier_listener *listener, const char **cause)
{
	struct instance *instance = least_used(0);

	if (!instance->users && !open_instance(instance))
		instance = least_used(1);
	if (!instance) {
		*cause = cause_of(errno);
		return NULL;
	}
	instance->listener = listener;
	instance->users++;
	return &instance->notifier;
}

void notifier_put(struct notifier *notifier)
{
	struct instance *instance;

	if (!notifier)
		return;
	instance = container_of(notifier, struct instance, notifier);
	if (--instance->users)
		return;
	watch_set(&instance->events, false);
	close(notifier->fd);
}
