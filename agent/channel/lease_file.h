/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The longest lease that a publisher may have out, for its next run: the setting
 * may be shorter by then. The file is in the cache's directory, or without one
 * beside the control socket.
 */
#ifndef TPOT_CHANNEL_LEASE_FILE_H
#define TPOT_CHANNEL_LEASE_FILE_H

#include <stdint.h>

/* In milliseconds; 0 if it is not known. */
uint32_t lease_file_read(void);
void lease_file_write(uint32_t ms);

#endif
