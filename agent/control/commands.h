/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the control socket can be asked. */
#ifndef TPOT_CONTROL_COMMANDS_H
#define TPOT_CONTROL_COMMANDS_H

#include "base/buf.h"
#include "control/pending.h" /* export */
#include "io/mailbox.h"
#include "request/settings.h"

/* It starts as zeroes, but for @done, which may be NULL. */
struct reload_report {
	char error[CONFIG_ERROR_MAX]; /* empty if it took effect */
	struct buf needs_restart; /* a line for each setting */
	struct task *done;
};

/* It starts as zeroes, but for @done. */
struct restart_report {
	char error[CONFIG_ERROR_MAX]; /* empty if the new process serves */
	pid_t pid; /* of that process */
	struct task *done;
};

/* What the commands need of the agent as a whole. */
struct agent_info {
	int64_t started; /* in clock_ticks() */
	void (*visit_listeners)(void (*visit)(const struct listener *listener,
					      void *arg),
				void *arg);
	void (*serve_operator)(int fd);
	struct mailbox *main_mail;
	void (*reload)(struct reload_report *report); /* on that thread */
	void (*restart)(struct restart_report *report); /* on that thread */
	/* Calls @visit for each earlier process that still has transfers. */
	void (*visit_draining)(void (*visit)(pid_t pid, void *arg), void *arg);
};

/* What follows a command. */
struct sequel {
	struct pending *pending; /* will bring the answer */
	bool is_http; /* the connection, once it has the answer */
};

struct caller;

/*
 * Answers one line of JSON with another, now or later. It may block on the disk.
 * @caller is NULL on the local socket.
 */
struct sequel commands_answer(const struct agent_info *info,
			      const struct caller *caller, struct str line,
			      struct buf *out);
/* Takes @result. Without one, the reply is @error. */
void commands_put_reply(struct buf *out, json_t *result, const char *error);

#endif
