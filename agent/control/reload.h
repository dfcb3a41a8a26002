/* SPDX-License-Identifier: GPL-2.0 */
/* The reload command, which the main thread carries out. */
#ifndef TPOT_CONTROL_RELOAD_H
#define TPOT_CONTROL_RELOAD_H

#include "control/call.h"

/* It starts as zeroes. */
struct reload_report {
	char error[CONFIG_ERROR_MAX]; /* empty if it took effect */
	struct buf needs_restart; /* a line for each setting */
};

json_t *command_reload(struct call *call);

#endif
