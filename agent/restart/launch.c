// SPDX-License-Identifier: GPL-2.0-or-later
#include "restart/launch.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/ipc.h"
#include "io/socket.h"
#include "restart/protocol.h"

/* Last, since it defines EV_NONE, which is a name of libev's too. */
#include <sys/auxv.h>

#define ERRORS_MAX (64 * KIB)

static char **arguments;
static char program[PATH_MAX];

/*
 * Unlike /proc/self/exe, it names neither the old file nor a link's old target.
 * It may be relative, since the agent never leaves its directory.
 */
void launch_init(char **argv)
{
	arguments = argv;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
	launch_set_program(str_from((char *)getauxval(AT_EXECFN) ?: argv[0]));
}

void launch_set_program(struct str path)
{
	snprintf(program, sizeof(program), "%.*s", (int)path.len, path.p);
}

const char *launch_program(void)
{
	return program;
}

static char **environment_with(char *variable)
{
	size_t count = 0;
	char **all;

	while (environ[count])
		count++;
	all = must_zalloc((count + 2) * sizeof(*all));
	all[0] = variable;
	for (size_t i = 0; i < count; i++)
		all[i + 1] = environ[i];
	return all;
}

/* With a group of its own, a script that hangs can be ended with its children. */
static int spawn(pid_t *pid, int socket, int errors)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	char variable[64], **all;
	sigset_t none;
	int err;

	snprintf(variable, sizeof(variable), RESTART_FD_VARIABLE "=%d", socket);
	all = environment_with(variable);
	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK |
						      POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	err = posix_spawn_file_actions_adddup2(&actions, socket, socket);
	if (!err)
		err = posix_spawn_file_actions_adddup2(&actions, errors,
						       STDERR_FILENO);
	if (!err)
		err = posix_spawn(pid, program, &actions, &attributes,
				  arguments, all);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	free(all);
	return -err;
}

int launch_start(struct launch *launch)
{
	int sockets[2], errors[2];
	int err = ipc_pair(sockets);

	if (err)
		return err;
	if (pipe2(errors, O_CLOEXEC | O_NONBLOCK)) {
		err = socket_fail(sockets[0]);
		close(sockets[1]);
		return err;
	}
	err = spawn(&launch->pid, sockets[1], errors[1]);
	close(sockets[1]);
	close(errors[1]);
	if (err) {
		close(sockets[0]);
		close(errors[0]);
		return err;
	}
	launch->socket = sockets[0];
	launch->errors = errors[0];
	return 0;
}

void launch_read_errors(struct launch *launch, char line[LOG_LINE_MAX])
{
	DEFINE_BUF(text);
	struct str rest;
	ssize_t got;

	line[0] = '\0';
	if (launch->errors < 0)
		return;
	got = read(launch->errors, buf_reserve(&text, ERRORS_MAX), ERRORS_MAX);
	close(launch->errors);
	launch->errors = -1;
	text.end += MAX(got, 0);
	for (rest = buf_str(&text); rest.len;) {
		struct str each = str_cut(&rest, '\n');

		str_take(&each, STR("tpotd: "));
		if (!each.len)
			continue;
		snprintf(line, LOG_LINE_MAX, "%.*s", (int)each.len, each.p);
		log_line("%s", line);
	}
}
