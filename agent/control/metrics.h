/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's and the module's figures in Prometheus's text format. */
#ifndef TPOT_CONTROL_METRICS_H
#define TPOT_CONTROL_METRICS_H

#include "control/commands.h"

/* @module may be NULL. */
void metrics_put(struct buf *out, const struct agent_info *info,
		 struct tpot *module);

#endif
