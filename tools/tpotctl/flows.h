/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Flows, paths and events, as JSON and as tables. */
#ifndef TPOTCTL_FLOWS_H
#define TPOTCTL_FLOWS_H

#include "ctl.h"

/* Has role, source, origin, proxy, encap and state, where @flow does. */
json_t *flow_to_json(const struct tpot_flow *flow);
json_t *path_to_json(const struct tpot_flow *path);

struct listing {
	int (*dump)(struct tpot *tpot, tpot_flow_fn *fn, void *arg);
	json_t *(*to_json)(const struct tpot_flow *flow);
	const char *heading; /* a line of cells with tabs between */
	void (*to_row)(FILE *out, const struct tpot_flow *flow); /* likewise */
};

/* Prints a JSON array, or a table if there are any rows. */
int flows_list(const struct ctl *ctl, const struct listing *listing);

#endif /* TPOTCTL_FLOWS_H */
