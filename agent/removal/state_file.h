/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A number that is to outlast the process. Its file is in the cache's directory,
 * or else beside the control socket.
 */
#ifndef TPOT_REMOVAL_STATE_FILE_H
#define TPOT_REMOVAL_STATE_FILE_H

#include <limits.h>

#include "base/util.h"

#define STATE_FILE_PATH_MAX (PATH_MAX + 16)

/* Says that the control socket is not ours, and so nor is the place beside it. */
void state_file_disown_runtime(void);
/* Beside the control socket, where a reboot may lose it. Empty if disowned. */
void state_file_runtime_path(const char *name, char path[STATE_FILE_PATH_MAX]);
/* In the cache's directory or the service's, and failing both, as above. */
void state_file_lasting_path(const char *name, char path[STATE_FILE_PATH_MAX]);

/* Is there a cache directory, or a control socket of ours? */
bool state_file_has_place(void);
/* Returns a descriptor, or -1 with errno set. */
int state_file_open(const char *name, char path[STATE_FILE_PATH_MAX]);
/* 0 if the file is new or damaged. */
uint64_t state_file_read(int fd);
bool state_file_write(int fd, uint64_t number);

#endif
