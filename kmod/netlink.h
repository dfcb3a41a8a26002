/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_NETLINK_H
#define _TPOT_NETLINK_H

#include <net/genetlink.h>

#include "node.h"

extern struct genl_family tpot_family;

int tpot_netlink_register(void);
void tpot_netlink_unregister(void);

/* report.c */
int tpot_report_stats(struct sk_buff *skb, struct netlink_callback *cb);
int tpot_report_paths(struct sk_buff *skb, struct netlink_callback *cb);
int tpot_report_flow(struct sk_buff *skb, struct genl_info *info);
int tpot_report_flows_start(struct netlink_callback *cb);
int tpot_report_flows(struct sk_buff *skb, struct netlink_callback *cb);
int tpot_report_flows_done(struct netlink_callback *cb);
void tpot_report_event(struct tpot_node *node, const char *reason,
		       const struct tpot_tuple *conn,
		       const struct tpot_ip *proxy, bool v6);
void tpot_report_events_enable(bool enable);

#endif /* _TPOT_NETLINK_H */
