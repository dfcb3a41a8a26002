// SPDX-License-Identifier: GPL-2.0
/* Counters, and the tracepoints and events that go with them. */

#include "netlink.h"
#include "node.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

#define TPOT_STAT_INFO(name, help) { #name, help },

const struct tpot_stat_info tpot_stat_info[] = { TPOT_STATS(TPOT_STAT_INFO) };

void tpot_note(struct tpot_node *node, enum tpot_stat stat,
	       const struct tpot_tuple *conn, const struct tpot_ip *proxy,
	       bool v6)
{
	const char *name = tpot_stat_info[stat].name;

	tpot_count(node, stat);
	trace_tpot_event(node->net, name, conn, proxy, v6);
	tpot_report_event(node, name, conn, proxy, v6);
}

void tpot_drop(struct tpot_node *node, struct sk_buff *skb, enum tpot_stat why)
{
	tpot_count(node, why);
	trace_tpot_drop(node->net, skb, tpot_stat_info[why].name);
	kfree_skb(skb);
}
