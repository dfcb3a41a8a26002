// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl monitor */

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <time.h>

#include "flows.h"

static void print_text(const struct timespec *now, const char *reason,
		       json_t *fields)
{
	char clock[sizeof("00:00:00")] = "";
	const char *name;
	json_t *value;
	struct tm tm;

	if (localtime_r(&now->tv_sec, &tm))
		strftime(clock, sizeof(clock), "%T", &tm);
	text_print(stdout, "%s.%03ld %s", clock, now->tv_nsec / 1000000,
		   reason);
	json_object_foreach(fields, name, value)
		printf(" %s=%s", name,
		       json_is_string(value) ? json_string_value(value) :
					       "yes");
	putchar('\n');
}

static int print_event(const struct tpot_flow *event, void *arg)
{
	json_t *fields = flow_to_json(event);
	const bool *json = arg;
	struct timespec now;
	json_t *line;

	clock_gettime(CLOCK_REALTIME, &now);
	if (event->nat)
		json_object_set_new(fields, "nat", json_true());
	if (*json) {
		line = must(json_pack("{sf ss}", "time",
				      (double)now.tv_sec +
					      (double)now.tv_nsec / 1e9,
				      "reason", event->reason));
		json_object_update(line, fields);
		print_json(line);
	} else {
		print_text(&now, event->reason, fields);
	}
	json_decref(fields);
	return fflush(stdout) ? -errno : 0;
}

/* Returns a descriptor that is readable once we are asked to stop, or -1. */
static int catch_signals(void)
{
	sigset_t signals;
	int fd;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	fd = signalfd(-1, &signals, SFD_CLOEXEC);
	if (fd >= 0)
		sigprocmask(SIG_BLOCK, &signals, NULL);
	return fd;
}

static int read_events(const struct ctl *ctl)
{
	bool json = ctl->json;
	int err = tpot_events_read(ctl->module, print_event, &json);

	if (err == -ENOBUFS)
		return text_fail(
			0,
			"some events were lost; 'tpotctl stats' counts them all");
	if (err == -TPOT_ENOMODULE)
		return text_fail(
			0, "the module was unloaded; waiting for it to return");
	return err;
}

int cmd_monitor(const struct ctl *ctl)
{
	struct pollfd fds[] = {
		{ .fd = tpot_events_open(ctl->module), .events = POLLIN },
		{ .fd = -1, .events = POLLIN },
	};
	int err = 0;

	if (fds[0].fd < 0)
		return module_fail(ctl, fds[0].fd);
	fds[1].fd = catch_signals();

	/* Scripts can wait for this line: no later event is missed. */
	text_fail(0, "listening for events");
	while (!err && !fds[1].revents) {
		if (poll(fds, ARRAY_SIZE(fds), -1) < 0 && errno != EINTR)
			return text_fail(
				EXIT_FAILURE,
				"can't wait for events: %s; start it again",
				strerror(errno));
		err = read_events(ctl);
	}
	if (ferror(stdout))
		return EXIT_FAILURE;
	return err ? module_fail(ctl, err) : EXIT_SUCCESS;
}
