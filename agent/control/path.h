/* SPDX-License-Identifier: GPL-2.0 */
/* The path command: who is between this agent and a URL's origin. */
#ifndef TPOT_CONTROL_PATH_H
#define TPOT_CONTROL_PATH_H

#include "control/call.h"

json_t *command_path(struct call *call);

#endif
