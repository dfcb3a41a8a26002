/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The old process's side of a restart: it starts the new one, and gives way only
 * once that is sure to serve. For the main thread.
 */
#ifndef TPOT_RESTARTING_H
#define TPOT_RESTARTING_H

#include "control/commands.h"

struct restart_hooks {
	struct mailbox *mail; /* this thread's */
	/* The new process serves. This one has @ms to finish what it has. */
	void (*drain)(unsigned int ms);
	/* A restart has failed, and all is as it was. */
	void (*resume)(void);
	void (*stop)(bool at_once);
};

void restart_init(const struct restart_hooks *hooks);

/* Posts @report->done when the new process serves, or has failed. */
void restart(struct restart_report *report);
/* The agent is stopping: ends one that is under way, and refuses any other. */
void restart_refuse(void);

bool restart_is_under_way(void);
bool restart_has_handed_over(void);
/* Does the new process still need to hear from this one? */
bool restart_has_news(void);

/* For signals that come after it has handed over, and are meant for the agent. */
void restart_pass_reload(void);
void restart_pass_stop(bool at_once);

/* After SIGCHLD. */
void restart_reap(void);

/* As the loop ends, and before any thread is stopped. */
void restart_end(void);

/*
 * Once all else is freed. If this is the agent's first process, it may have to stay
 * for as long as the agent runs. Returns false if that has failed.
 */
bool restart_wait(void);

#endif
