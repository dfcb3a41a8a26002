/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The longest lease that a publisher may have out, for its next run: the setting
 * may be shorter by then. The file is in the cache's directory, or without one
 * beside the control socket.
 */
#ifndef TPOT_PUBLISH_LEASE_FILE_H
#define TPOT_PUBLISH_LEASE_FILE_H

#include <stdint.h>

/* Returns the longest lease, in ms, that an earlier run may have granted. */
uint32_t lease_file_take_over(void);
void lease_file_stop(void);

#endif
