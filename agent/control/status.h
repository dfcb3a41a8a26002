/* SPDX-License-Identifier: GPL-2.0 */
/* What the status page shows, as JSON. */
#ifndef TPOT_CONTROL_STATUS_H
#define TPOT_CONTROL_STATUS_H

#include "control/commands.h"

/* On the thread that keeps the history. @module may be NULL. */
void status_put(struct buf *out, const struct agent_info *info,
		struct tpot *module);

#endif
