// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl tunnels */

#include <inttypes.h>

#include "flows.h"

static json_t *to_json(const struct tpot_flow *flow)
{
	json_t *object = flow_to_json(flow);

	json_object_update_new(object,
			       json_pack("{sb sf sI sI}", "nat", flow->nat,
					 "age", (double)flow->age_ms / 1000,
					 "packets", (json_int_t)flow->packets,
					 "bytes", (json_int_t)flow->bytes));
	return object;
}

static void to_row(FILE *out, const struct tpot_flow *flow)
{
	char source[TPOT_STRLEN], origin[TPOT_STRLEN], proxy[TPOT_STRLEN];
	char age[TEXT_UNIT_LEN], bytes[TEXT_UNIT_LEN];

	fprintf(out, "%s\t%s\t%s\t%s\t%s%s\t%s\t%s\t%" PRIu64 "\t%s\n",
		tpot_role_name(flow->role),
		tpot_endpoint_format(&flow->source, source),
		tpot_endpoint_format(&flow->origin, origin),
		tpot_prefix_format(&flow->proxy, proxy),
		tpot_encap_name(flow->encap), flow->nat ? "+nat" : "",
		tpot_state_name(flow->state), text_duration(flow->age_ms, age),
		flow->packets, text_bytes(flow->bytes, bytes));
}

int cmd_tunnels(const struct ctl *ctl)
{
	static const struct listing listing = {
		.dump = tpot_flows_dump,
		.to_json = to_json,
		.heading =
			"ROLE\tSOURCE\tORIGIN\tPROXY\tENCAP\tSTATE\tAGE\tPACKETS\tBYTES\n",
		.to_row = to_row,
	};

	return flows_list(ctl, &listing);
}
