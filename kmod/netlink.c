// SPDX-License-Identifier: GPL-2.0
/* The generic netlink family, and the requests that change a namespace. */

#include <linux/module.h>

#include "compat.h"
#include "flow.h"
#include "netlink.h"

static void config_in_force(const struct tpot_net *tn,
			    struct tpot_config *config)
{
	*config = tn->lasting;
	tpot_config_overlay(config, &tn->owned);
}

/* Replaces all that the owner had set. On success the lists are tn's. */
static int set_owned(struct tpot_net *tn, const struct tpot_config *new,
		     struct genl_info *info)
{
	struct tpot_config config = tn->lasting;
	int err;

	if (tn->owner && tn->owner != info->snd_portid) {
		GENL_SET_ERR_MSG(info, "another agent owns this namespace");
		return -EBUSY;
	}

	tpot_stamp(&tn->heartbeat);
	tpot_config_overlay(&config, new);
	err = tpot_node_configure(tn, &config, false, info->extack);
	if (err)
		return err;

	tpot_config_clear(&tn->owned, ~0UL);
	tpot_config_overlay(&tn->owned, new);
	WRITE_ONCE(tn->owner, info->snd_portid);
	return 0;
}

/* The last writer wins, so this also takes those keys from the owner. */
static int set_lasting(struct tpot_net *tn, const struct tpot_config *new,
		       struct genl_info *info)
{
	struct tpot_config config;
	int err;

	config_in_force(tn, &config);
	tpot_config_overlay(&config, new);
	err = tpot_node_configure(tn, &config, false, info->extack);
	if (err)
		return err;

	tpot_config_clear(&tn->owned, new->given);
	tpot_config_clear(&tn->lasting, new->given);
	tpot_config_overlay(&tn->lasting, new);
	return 0;
}

static int config_set(struct sk_buff *skb, struct genl_info *info)
{
	struct tpot_net *tn = tpot_net(genl_info_net(info));
	struct tpot_config new;
	int err;

	err = tpot_config_parse(&new, info->attrs, info->extack);
	if (err)
		return err;

	mutex_lock(&tn->lock);
	if (new.given & BIT(TPOT_A_CONFIG_HEARTBEAT))
		err = set_owned(tn, &new, info);
	else
		err = set_lasting(tn, &new, info);
	mutex_unlock(&tn->lock);

	if (err)
		tpot_config_clear(&new, ~0UL);
	return err;
}

static struct sk_buff *config_message(struct tpot_net *tn,
				      struct genl_info *info)
{
	const struct tpot_node *node = tpot_node_locked(tn);
	struct tpot_config config;
	struct sk_buff *msg;
	void *header;

	config_in_force(tn, &config);
	msg = genlmsg_new(tpot_config_size(&config) + 2 * nla_total_size(4),
			  GFP_KERNEL);
	if (!msg)
		return NULL;

	header = genlmsg_put_reply(msg, info, &tpot_family, 0,
				   TPOT_CMD_CONFIG_GET);
	if (!header || tpot_config_put(msg, &config) ||
	    nla_put_u32(msg, TPOT_A_CONFIG_FLOWS,
			node ? tpot_flows_count(node) : 0) ||
	    (tpot_is_stalled(tn, &config) &&
	     nla_put_flag(msg, TPOT_A_CONFIG_STALLED))) {
		nlmsg_free(msg);
		return NULL;
	}
	genlmsg_end(msg, header);
	return msg;
}

static int config_get(struct sk_buff *skb, struct genl_info *info)
{
	struct tpot_net *tn = tpot_net(genl_info_net(info));
	struct sk_buff *msg;

	mutex_lock(&tn->lock);
	msg = config_message(tn, info);
	mutex_unlock(&tn->lock);
	return msg ? genlmsg_reply(msg, info) : -ENOMEM;
}

/* Takes no lock, so that a long sweep can't make the owner look stalled. */
static int heartbeat(struct sk_buff *skb, struct genl_info *info)
{
	struct tpot_net *tn = tpot_net(genl_info_net(info));

	if (READ_ONCE(tn->owner) != info->snd_portid) {
		GENL_SET_ERR_MSG(info, "this socket owns no settings");
		return -ENOENT;
	}
	tpot_stamp(&tn->heartbeat);
	return 0;
}

static int socket_closed(struct notifier_block *block, unsigned long event,
			 void *data)
{
	const struct netlink_notify *notify = data;
	struct tpot_net *tn;

	if (event != NETLINK_URELEASE || notify->protocol != NETLINK_GENERIC)
		return NOTIFY_DONE;
	tn = tpot_net(notify->net);
	if (READ_ONCE(tn->owner) != notify->portid)
		return NOTIFY_DONE;

	mutex_lock(&tn->lock);
	if (tpot_node_configure(tn, &tn->lasting, true, NULL))
		pr_warn_ratelimited(
			"tpot: can't go back to the old settings\n");
	tpot_config_clear(&tn->owned, ~0UL);
	WRITE_ONCE(tn->owner, 0);
	mutex_unlock(&tn->lock);
	return NOTIFY_DONE;
}

static struct notifier_block socket_notifier = {
	.notifier_call = socket_closed,
};

static const struct nla_policy flow_policy[TPOT_A_FLOW_ORIGIN_PORT + 1] = {
	[TPOT_A_FLOW_SOURCE_ADDR] = NLA_POLICY_RANGE(NLA_BINARY, 4, 16),
	[TPOT_A_FLOW_SOURCE_PORT] = { .type = NLA_U16 },
	[TPOT_A_FLOW_ORIGIN_ADDR] = NLA_POLICY_RANGE(NLA_BINARY, 4, 16),
	[TPOT_A_FLOW_ORIGIN_PORT] = { .type = NLA_U16 },
};

static const struct genl_ops ops[] = {
	{
		.cmd = TPOT_CMD_CONFIG_SET,
		.doit = config_set,
		.policy = tpot_config_policy,
		.maxattr = ARRAY_SIZE(tpot_config_policy) - 1,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = TPOT_CMD_CONFIG_GET,
		.doit = config_get,
	},
	{
		.cmd = TPOT_CMD_HEARTBEAT,
		.doit = heartbeat,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = TPOT_CMD_STATS_GET,
		.dumpit = tpot_report_stats,
	},
	{
		.cmd = TPOT_CMD_FLOW_GET,
		.doit = tpot_report_flow,
		.start = tpot_report_flows_start,
		.dumpit = tpot_report_flows,
		.done = tpot_report_flows_done,
		.policy = flow_policy,
		.maxattr = ARRAY_SIZE(flow_policy) - 1,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = TPOT_CMD_PATH_GET,
		.dumpit = tpot_report_paths,
		.flags = GENL_UNS_ADMIN_PERM,
	},
};

static const struct genl_multicast_group groups[] = {
	{ .name = TPOT_MCGRP_EVENTS, .flags = GENL_MCAST_CAP_NET_ADMIN },
};

struct genl_family tpot_family __ro_after_init = {
	.name = TPOT_FAMILY_NAME,
	.version = TPOT_FAMILY_VERSION,
	.netnsok = true,
	.parallel_ops = true,
	.module = THIS_MODULE,
	.ops = ops,
	.n_ops = ARRAY_SIZE(ops),
	.mcgrps = groups,
	.n_mcgrps = ARRAY_SIZE(groups),
};

int __init tpot_netlink_register(void)
{
	int err;

	err = netlink_register_notifier(&socket_notifier);
	if (err)
		return err;
	err = genl_register_family(&tpot_family);
	if (err)
		netlink_unregister_notifier(&socket_notifier);
	else
		tpot_report_events_enable(true);
	return err;
}

void tpot_netlink_unregister(void)
{
	/* Packets still flow, and the group's number is about to be reused. */
	tpot_report_events_enable(false);
	synchronize_net();
	genl_unregister_family(&tpot_family);
	netlink_unregister_notifier(&socket_notifier);
}
