// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/desk.h"
#include "control/server.h"

#define REQUEST_MAX (16 * MIB)

static struct sockaddr_un address = { .sun_family = AF_UNIX };
static int listener = -1;
static const struct agent_info *agent;

static void reply(void *arg, json_t *result, const char *error)
{
	struct caller *caller = arg;

	commands_put_reply(&caller->out, result, error);
	caller_reply(caller);
}

static void hear(struct caller *caller, bool is_at_end)
{
	struct str text = buf_str(&caller->in);
	struct str fresh = str_skip(text, caller->scanned);
	struct sequel sequel = {};

	caller->scanned = text.len;
	if (text.len > REQUEST_MAX)
		commands_put_reply(
			&caller->out, NULL,
			"a request may have at most 16 MiB; send it in parts");
	else if (is_at_end || memchr(fresh.p, '\n', fresh.len))
		sequel = commands_answer(agent, str_cut(&text, '\n'),
					 &caller->out);
	else
		return;

	if (sequel.later) {
		sequel.later->reply = reply;
		sequel.later->caller = caller;
		caller_park(caller);
		return;
	}
	if (sequel.is_http)
		caller->take_over = agent->serve_operator;
	caller_reply(caller);
}

static struct desk desk = { .hear = hear };

/* Removes what a dead agent left at the path, and nothing else. */
static void remove_leftover(void)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct stat info;

	if (fd < 0)
		return;
	if (!lstat(address.sun_path, &info) && S_ISSOCK(info.st_mode) &&
	    connect(fd, (struct sockaddr *)&address, sizeof(address)) &&
	    errno == ECONNREFUSED)
		unlink(address.sun_path);
	close(fd);
}

int control_open(const char *path)
{
	char copy[sizeof(address.sun_path)];
	int fd, err = 0;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	memcpy(copy, address.sun_path, sizeof(copy));
	if (mkdir(dirname(copy), 0755) && errno != EEXIST)
		return -errno;
	remove_leftover();

	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	/* Nobody can connect before listen(), by when the mode is set. */
	if (bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    chmod(path, 0600) || listen(fd, DESK_CALLERS_MAX)) {
		err = -errno;
		close(fd);
		return err;
	}
	listener = fd;
	return 0;
}

void control_start(const struct agent_info *info)
{
	agent = info;
	desk_open(&desk, listener);
}

void control_stop(void)
{
	desk_close(&desk);
}

static void free_caller(void *caller)
{
	caller_free(caller);
}

void control_close(void)
{
	laters_abandon(free_caller);
	if (listener < 0)
		return;
	unlink(address.sun_path);
	close(listener);
	listener = -1;
}
