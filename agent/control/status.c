// SPDX-License-Identifier: GPL-2.0-or-later
/* What the status page shows, as JSON. */
#include "control/web.h"

#include "control/describe.h"
#include "control/traffic.h"
#include "log/top.h"

#define TOP_ROWS 10
#define FLOW_ROWS 200

static json_t *describe_top(enum top_list which)
{
	struct top_entry entries[TOP_ROWS];
	size_t count = top_read(which, entries, TOP_ROWS);
	json_t *list = json_array();

	for (const struct top_entry *entry = entries; entry < entries + count;
	     entry++) {
		json_t *into = json_pack("{sb}", "shortened",
					 entry->len > TOP_NAME_MAX);

		json_set_text(into, "name",
			      str_make(entry->name,
				       MIN(entry->len, TOP_NAME_MAX)));
		json_set_number(into, "requests", entry->counts.requests);
		json_set_number(into, "hits", entry->counts.hits);
		json_set_number(into, "bytes", entry->counts.bytes);
		json_set_number(into, "saved_bytes",
				entry->counts.bytes -
					MIN(entry->counts.bytes,
					    entry->counts.fetched_bytes));
		json_array_append_new(list, into);
	}
	return list;
}

static int add_flow(const struct tpot_flow *flow, void *list)
{
	char source[TPOT_STRLEN], origin[TPOT_STRLEN], taker[TPOT_STRLEN];

	json_array_append_new(
		list,
		json_pack("{ssssssssssss sIsI}", "role",
			  tpot_role_name(flow->role), "source",
			  tpot_endpoint_format(&flow->source, source), "origin",
			  tpot_endpoint_format(&flow->origin, origin), "proxy",
			  tpot_prefix_format(&flow->proxy, taker), "encap",
			  tpot_encap_name(flow->encap), "state",
			  tpot_state_name(flow->state), "age_ms",
			  (json_int_t)flow->age_ms, "bytes",
			  (json_int_t)flow->bytes));
	return json_array_size(list) < FLOW_ROWS ? 0 : -E2BIG;
}

void status_put(struct buf *out, const struct agent_info *info,
		struct tpot *module)
{
	json_t *tunnels = json_array(), *status;
	int result = module ? tpot_flows_dump(module, add_flow, tunnels) : 0;

	status = json_pack("{sososososososo sb}", "agent", describe_agent(info),
			   "traffic", command_traffic(NULL), "history",
			   history_describe(), "sites", describe_top(TOP_SITES),
			   "objects", describe_top(TOP_OBJECTS),
			   "subscriptions", command_subscriptions(NULL),
			   "tunnels", tunnels, "more_tunnels",
			   result == -E2BIG);
	json_put(out, status);
	json_decref(status);
}
