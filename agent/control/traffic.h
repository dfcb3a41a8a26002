/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What was saved for each site and profile, and what was not cached and why. */
#ifndef TPOT_CONTROL_TRAFFIC_H
#define TPOT_CONTROL_TRAFFIC_H

#include "control/call.h" /* export */
#include "control/figures.h" /* export */

/* Those that have labels, which only the settings can add to. */
void traffic_read_figures(const struct figure_reader *reader);

/* The same as JSON, with the hosts that had the most bytes go past the cache. */
json_t *command_traffic(struct call *call);

#endif
