// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/report.h"

#include "spread/minifloat.h"
#include "spread/state.h"

struct node_report spread_report(const struct spread_node *node)
{
	struct node_report report = {
		.epoch = peek(node->epoch),
		.seq = peek(node->heard),
		.hops = node->hops,
		.objects = node->table.count,
		.subscriptions = node->is_root ? 0 : node->wanted,
		.bytes = table_bytes(&node->table),
	};
	const struct child *child;

	list_for_each_entry(child, &node->children, channel.link)
		report.bytes += child->subs.size * sizeof(uint32_t);
	return report;
}

static struct channel_report describe(const struct spread_channel *channel,
				      int64_t lease_end, int64_t now)
{
	struct channel_report report = {
		.conn = channel->conn,
		.is_child = channel->is_child,
		.state = channel->is_welcomed ? "open" : "opening",
		.lease = lease_end > now ? lease_end - now : 0,
	};

	if (!channel->conn)
		report.state = "closed";
	return report;
}

void spread_report_channels(const struct spread_node *node, int64_t now,
			    void (*visit)(const struct channel_report *report,
					  void *arg),
			    void *arg)
{
	struct channel_report report;
	const struct uplink *up;
	const struct child *child;

	list_for_each_entry(up, &node->uplinks, channel.link) {
		report = describe(&up->channel, up->lease_end, now);
		if (up == node->current)
			report.subscriptions = node->wanted;
		else if (!up->channel.conn)
			continue;
		else if (up->channel.is_welcomed)
			report.state = up->barrier ? "leaving" : "joining";
		visit(&report, arg);
	}
	list_for_each_entry(child, &node->children, channel.link) {
		report = describe(&child->channel, child->lease_end, now);
		report.subscriptions = child->subs.count;
		report.unacknowledged = child->next_ticket - child->oldest;
		if (report.conn || report.lease)
			visit(&report, arg);
	}
}

static enum choice_reason reason_for(const struct spread_node *node,
				     const struct spread_entry *entry)
{
	if (node->is_root || entry_mechanism(entry) != entry_choice(entry))
		return CHOSEN_FOR_CHILDREN;
	if (node->setup->mechanism != MECHANISM_AUTO)
		return CHOSEN_BY_SETTING;
	return estimate_has_evidence(entry) ? CHOSEN_FOR_COST :
					      CHOSEN_FOR_WANT_OF_EVIDENCE;
}

bool spread_report_object(struct spread_node *node, uint64_t id, int64_t now,
			  struct object_report *report)
{
	struct spread_entry *entry = table_find(&node->table, id, NULL);

	if (!entry)
		return false;
	*report = (struct object_report){
		.mechanism = entry_mechanism(entry),
		.reason = reason_for(node, entry),
		.is_confirmed = view_has(entry, VIEW_COVERED),
		.children = entry->children,
		.floor = peek(entry->floor),
		.update_period = minifloat_value(peek(entry->period)),
	};
	if (node->is_root)
		return true;
	node->now = now;
	estimate_fold(node, entry);
	report->request_rate = estimate_rate(entry);
	report->model = estimate_model(node, entry);
	return true;
}
