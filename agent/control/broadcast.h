/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TPOT_CONTROL_BROADCAST_H
#define TPOT_CONTROL_BROADCAST_H

#include "control/call.h"

json_t *command_broadcast(struct call *call);

#endif
