/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Starting the installed program again. For the main thread. */
#ifndef TPOT_RESTART_LAUNCH_H
#define TPOT_RESTART_LAUNCH_H

#include <sys/types.h>

#include "base/log.h"
#include "base/str.h"

struct launch {
	pid_t pid; /* which leads a process group */
	int socket;
	int errors; /* a pipe from its standard error; or -1 */
};

/* Keeps @argv. The program is the path by which this one was started. */
void launch_init(char **argv);
void launch_set_program(struct str path);
const char *launch_program(void);

/* Returns 0 or a negative errno. */
int launch_start(struct launch *launch);

/* Closes the pipe. Copies what came by it to the log, and its last line to @line. */
void launch_read_errors(struct launch *launch, char line[LOG_LINE_MAX]);

#endif
