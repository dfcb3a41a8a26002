// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl paths */

#include "flows.h"

static void to_row(FILE *out, const struct tpot_flow *path)
{
	char source[TPOT_STRLEN], proxy[TPOT_STRLEN], age[TEXT_UNIT_LEN];

	fprintf(out, "%s\t%s\t%s\t%s\t%u ms\t%s\n",
		tpot_prefix_format(&path->source.addr, source),
		tpot_prefix_format(&path->proxy, proxy),
		tpot_encap_name(path->encap), tpot_state_name(path->state),
		path->rtt_ms, text_duration(path->age_ms, age));
}

int cmd_paths(const struct ctl *ctl)
{
	static const struct listing listing = {
		.dump = tpot_paths_dump,
		.to_json = path_to_json,
		.heading = "SOURCE\tPROXY\tENCAP\tSTATE\tRTT\tAGE\n",
		.to_row = to_row,
	};

	return flows_list(ctl, &listing);
}
