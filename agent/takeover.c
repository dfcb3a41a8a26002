// SPDX-License-Identifier: GPL-2.0-or-later
#include "takeover.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath.h"
#include "io/inherit.h"
#include "io/ipc.h"
#include "listeners.h"
#include "publish/publisher.h"
#include "removal/board.h"
#include "request/settings.h"
#include "restart/launch.h"
#include "restart/predecessors.h"
#include "restart/protocol.h"
#include "store/store.h"

static struct ipc old = { .fd = -1 };
static bool is_heir;
static bool is_pending;
static pid_t group; /* the old process's */
static struct datapath_loan loan = { .module = -1, .tables_fd = -1 };

/*
 * It goes on as an orphan, so its parent is init or the agent's first process.
 * They then hear of its end, whatever has become of the process that started it.
 */
bool takeover_init(void)
{
	const char *text = getenv(RESTART_FD_VARIABLE);
	uint64_t fd;
	pid_t child;

	if (!text)
		return true;
	if (!str_to_number(str_from(text), &fd) || fd > INT_MAX ||
	    fcntl((int)fd, F_SETFD, FD_CLOEXEC)) {
		log_line(
			RESTART_FD_VARIABLE
			" is for tpotd's own use; remove it from the environment");
		return false;
	}
	unsetenv(RESTART_FD_VARIABLE);
	child = fork();
	if (child > 0)
		_exit(EXIT_SUCCESS);
	if (child < 0) {
		log_line("cannot start: %s", strerror(errno));
		return false;
	}
	ipc_init(&old, (int)fd, NULL);
	is_heir = true;
	is_pending = true;
	return true;
}

bool takeover_is_heir(void)
{
	return is_heir;
}

/* Returns 0 or a negative errno. One that was to have a descriptor may have none. */
static int take(const struct ipc_message *message)
{
	int fd = message->fd;

	switch (message->kind) {
	case MSG_STDERR:
		group = (pid_t)message->number;
		dup2(fd, STDERR_FILENO);
		break;
	case MSG_PROGRAM:
		launch_set_program(message->data);
		break;
	case MSG_SOCKET:
		if (fd < 0)
			return -EMFILE;
		inherit_add(fd);
		return 0;
	case MSG_PORTS:
		inherited_ports.offered = message->number >> 16;
		inherited_ports.plain = message->number;
		break;
	case MSG_BOARD:
		return board_join(fd);
	case MSG_MODULE:
		loan.module = fd;
		loan.uses_module = message->number;
		return 0;
	case MSG_LEASE:
		lease_file_inherit(message->number);
		break;
	case MSG_PREDECESSOR:
		if (fd >= 0)
			predecessors_add(fd, (pid_t)message->number);
		return 0;
	}
	if (fd >= 0)
		close(fd);
	return 0;
}

/* Takes what comes before a message of that @kind. */
static bool await(enum restart_message kind, struct ipc_message *message)
{
	int err;

	do {
		err = ipc_await(&old, message);
		if (!err && message->kind == kind)
			return true;
		err = err ?: take(message);
	} while (!err);
	log_line("cannot take over from the old process: %s",
		 err == -EPIPE ? "it has gone" : strerror(-err));
	return false;
}

bool takeover_begin(int *directory)
{
	struct ipc_message frozen = { .fd = -1 };
	bool is_done = true;

	if (is_pending) {
		ipc_say(&old, MSG_HELLO, getpid());
		is_done = await(MSG_FROZEN, &frozen);
	}
	*directory = frozen.fd;
	return is_done;
}

bool takeover_datapath(char error[CONFIG_ERROR_MAX])
{
	struct ipc_message tables;

	if (!is_pending)
		return true;
	ipc_say(&old, MSG_ASK_DATAPATH, 0);
	if (!await(MSG_TABLES, &tables)) {
		snprintf(error, CONFIG_ERROR_MAX, "giving up");
		return false;
	}
	loan.tables_fd = tables.fd;
	if (tables.data.len == sizeof(loan.tables))
		memcpy(&loan.tables, tables.data.p, sizeof(loan.tables));
	return datapath_borrow(&loan, error);
}

bool takeover_commit(void)
{
	struct ipc_message go;

	if (!is_pending)
		return true;
	/* The old process empties the queues of those as it closes them. */
	inherit_close_rest();
	ipc_say(&old, MSG_READY, proxy.live->agent.drain_ms);
	if (!await(MSG_GO, &go))
		return false;
	is_pending = false;
	setpgid(0, group);
	predecessors_add(old.fd, (pid_t)go.number);
	buf_free(&old.in);
	datapath_keep();
	store_thaw();
	return true;
}

/* The socket is among the predecessors by now, and has room for so little. */
void takeover_finish(void)
{
	ipc_say(&old, MSG_SERVING, 0);
	old.fd = -1;
}

/* The socket stays open, so that its end tells of this process's. */
void takeover_fail(void)
{
	char line[LOG_LINE_MAX];

	log_get_last(line);
	ipc_send(&old,
		 (struct ipc_message){ MSG_FAILED, 0, -1, str_from(line) });
	buf_free(&old.in);
	old.fd = -1;
}
