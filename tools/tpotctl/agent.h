/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The client of the agent's control socket. */
#ifndef TPOTCTL_AGENT_H
#define TPOTCTL_AGENT_H

#include "ctl.h"

#define AGENT_REPLY_MAX (16 << 20)

struct agent_reply {
	const char *host; /* NULL on this one */
	json_t *result; /* the caller's to free; NULL on failure */
	bool absent; /* no agent listens on the socket */
	bool denied; /* we may not use the socket */
	char error[1536];
	const char *advice; /* what to do about it; empty if the agent refused */
};

PRINTF(3)
void agent_set_error(struct agent_reply *reply, const char *advice,
		     const char *format, ...);

/* Sends @request, which it frees, and expects a result of @type. */
void agent_call(const struct ctl *ctl, json_t *request, json_type type,
		struct agent_reply *reply);

/* The same, for a command that waits for other machines. */
void agent_await(const struct ctl *ctl, json_t *request, json_type type,
		 struct agent_reply *reply);

/* The same, for a command with no arguments. */
void agent_ask(const struct ctl *ctl, const char *command, json_type type,
	       struct agent_reply *reply);

/* Returns a connection to the agent as a forward proxy, or -1. */
int agent_open_http(const struct ctl *ctl, struct agent_reply *reply);

/* Reports the failure in @reply. Returns 1. */
int agent_fail(const struct agent_reply *reply);

/* Reports that, or prints and frees the result. Returns the exit status. */
int agent_print(const struct ctl *ctl, const struct agent_reply *reply,
		void (*print)(const json_t *result));

/*
 * For subcommands that make do with either the module or the agent. Reports
 * what failed, given the module's @err, and returns the exit status.
 */
int agent_or_module_status(const struct ctl *ctl, int err,
			   const struct agent_reply *reply);

/* Makes a JSON string of an argument, or reports that it is not UTF-8. */
json_t *agent_string(const char *word);

#endif /* TPOTCTL_AGENT_H */
