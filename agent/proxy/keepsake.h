/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A number that is to outlast the process. Its file is in the cache's directory,
 * or else beside the control socket.
 */
#ifndef TPOT_PROXY_KEEPSAKE_H
#define TPOT_PROXY_KEEPSAKE_H

#include <limits.h>

#include "io/util.h"

#define KEEPSAKE_PATH_MAX (PATH_MAX + 16)

/* Returns a descriptor, or -1 with errno set. */
int keepsake_open(const char *name, char path[KEEPSAKE_PATH_MAX]);
/* 0 if the file is new or damaged. */
uint64_t keepsake_read(int fd);
bool keepsake_write(int fd, uint64_t number);

#endif
