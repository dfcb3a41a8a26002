/* SPDX-License-Identifier: GPL-2.0 */
/* The publish command. */
#ifndef TPOT_CONTROL_PUBLISH_H
#define TPOT_CONTROL_PUBLISH_H

#include "control/call.h"

json_t *command_publish(struct call *call);

#endif
