/* SPDX-License-Identifier: GPL-2.0 */
/* The purge command. */
#ifndef TPOT_CONTROL_PURGE_H
#define TPOT_CONTROL_PURGE_H

#include "control/call.h"

json_t *command_purge(struct call *call);

#endif
