// SPDX-License-Identifier: GPL-2.0
/* What user space may look at: counters, flows, paths and events. */

#include <linux/rhashtable.h>

#include "flow.h"
#include "netlink.h"
#include "path.h"

#define FLOW_MESSAGE_SIZE 256

static bool events_enabled __read_mostly;

static struct tpot_net *dump_net(const struct netlink_callback *cb)
{
	return tpot_net(sock_net(cb->skb->sk));
}

static void *dump_header(struct sk_buff *skb, const struct netlink_callback *cb,
			 u8 cmd)
{
	return genlmsg_put(skb, NETLINK_CB(cb->skb).portid, cb->nlh->nlmsg_seq,
			   &tpot_family, NLM_F_MULTI, cmd);
}

/* Ends the message that @header began, or takes it back. Either may have failed. */
static int finish(struct sk_buff *skb, void *header, bool failed)
{
	if (!header || failed) {
		genlmsg_cancel(skb, header);
		return -EMSGSIZE;
	}
	genlmsg_end(skb, header);
	return 0;
}

static int put_u64(struct sk_buff *skb, int type, u64 value)
{
	return nla_put_u64_64bit(skb, type, value, TPOT_A_FLOW_PAD);
}

static int put_addr(struct sk_buff *skb, int type, const struct tpot_ip *addr,
		    bool v6)
{
	return nla_put(skb, type, tpot_addr_len(v6), addr);
}

static int put_conn(struct sk_buff *skb, const struct tpot_tuple *conn)
{
	return put_addr(skb, TPOT_A_FLOW_SOURCE_ADDR, &conn->saddr, conn->v6) ||
	       nla_put_u16(skb, TPOT_A_FLOW_SOURCE_PORT, ntohs(conn->sport)) ||
	       put_addr(skb, TPOT_A_FLOW_ORIGIN_ADDR, &conn->daddr, conn->v6) ||
	       nla_put_u16(skb, TPOT_A_FLOW_ORIGIN_PORT, ntohs(conn->dport));
}

static int put_age(struct sk_buff *skb, unsigned long born)
{
	return put_u64(skb, TPOT_A_FLOW_AGE,
		       jiffies64_to_msecs(jiffies - born));
}

static int put_stat(struct sk_buff *skb, const struct tpot_net *tn, int stat)
{
	const struct tpot_stat_info *info = &tpot_stat_info[stat];
	u64 sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += READ_ONCE(per_cpu_ptr(tn->stats, cpu)->count[stat]);

	return nla_put_string(skb, TPOT_A_STAT_NAME, info->name) ||
	       nla_put_string(skb, TPOT_A_STAT_HELP, info->help) ||
	       nla_put_u64_64bit(skb, TPOT_A_STAT_VALUE, sum, TPOT_A_STAT_PAD);
}

int tpot_report_stats(struct sk_buff *skb, struct netlink_callback *cb)
{
	long *next = &cb->args[0];

	for (; *next < TPOT_STAT_COUNT; ++*next) {
		void *header = dump_header(skb, cb, TPOT_CMD_STATS_GET);

		if (finish(skb, header,
			   header && put_stat(skb, dump_net(cb), *next)))
			break;
	}
	return skb->len;
}

static int put_path(struct sk_buff *skb, const struct tpot_path *path)
{
	return put_addr(skb, TPOT_A_FLOW_SOURCE_ADDR, &path->local, path->v6) ||
	       put_addr(skb, TPOT_A_FLOW_PROXY_ADDR, &path->proxy, path->v6) ||
	       nla_put_u8(skb, TPOT_A_FLOW_ENCAP,
			  tpot_path_encap(path, false)) ||
	       nla_put_u8(skb, TPOT_A_FLOW_STATE,
			  tpot_path_state(path, false)) ||
	       nla_put_u32(skb, TPOT_A_FLOW_RTT,
			   jiffies_to_msecs(READ_ONCE(path->rtt))) ||
	       put_age(skb, path->born);
}

static void dump_paths(struct sk_buff *skb, struct netlink_callback *cb,
		       struct tpot_node *node)
{
	struct tpot_path *path;
	long index = 0;
	void *header;
	int bucket;

	hash_for_each_rcu(node->paths, bucket, path, node) {
		if (index++ < cb->args[0])
			continue;

		header = dump_header(skb, cb, TPOT_CMD_PATH_GET);
		if (finish(skb, header, header && put_path(skb, path)))
			return;
		cb->args[0] = index;
	}
}

int tpot_report_paths(struct sk_buff *skb, struct netlink_callback *cb)
{
	struct tpot_node *node;

	rcu_read_lock();
	node = rcu_dereference(dump_net(cb)->node);
	if (node)
		dump_paths(skb, cb, node);
	rcu_read_unlock();
	return skb->len;
}

static int put_flow(struct sk_buff *skb, struct tpot_node *node,
		    struct tpot_flow *flow)
{
	struct tpot_tuple conn = tpot_flow_conn(flow);
	enum tpot_state state = TPOT_STATE_OPEN;
	struct tpot_ends ends;
	const struct tpot_ip *proxy = &ends.local;

	tpot_flow_ends(node, flow, &ends);
	if (flow->role != TPOT_ROLE_PROXY) {
		state = tpot_path_state(flow->source.path, flow->alias_port);
		proxy = &ends.remote;
	}

	return put_conn(skb, &conn) ||
	       put_addr(skb, TPOT_A_FLOW_PROXY_ADDR, proxy, conn.v6) ||
	       nla_put_u8(skb, TPOT_A_FLOW_ROLE, flow->role) ||
	       nla_put_u8(skb, TPOT_A_FLOW_ENCAP, ends.encap) ||
	       nla_put_u8(skb, TPOT_A_FLOW_STATE, state) ||
	       put_age(skb, flow->born) ||
	       put_u64(skb, TPOT_A_FLOW_PACKETS,
		       atomic64_read(&flow->packets)) ||
	       put_u64(skb, TPOT_A_FLOW_BYTES, atomic64_read(&flow->bytes)) ||
	       (flow->alias_port && nla_put_flag(skb, TPOT_A_FLOW_NAT));
}

static int read_conn(struct genl_info *info, struct tpot_tuple *conn)
{
	struct nlattr *source = info->attrs[TPOT_A_FLOW_SOURCE_ADDR];
	struct nlattr *origin = info->attrs[TPOT_A_FLOW_ORIGIN_ADDR];
	struct nlattr *sport = info->attrs[TPOT_A_FLOW_SOURCE_PORT];
	struct nlattr *dport = info->attrs[TPOT_A_FLOW_ORIGIN_PORT];

	if (!source || !origin || !sport || !dport ||
	    nla_len(source) != nla_len(origin) ||
	    (nla_len(source) != 4 && nla_len(source) != 16)) {
		GENL_SET_ERR_MSG(
			info,
			"needs two addresses of one family, and two ports");
		return -EINVAL;
	}

	nla_memcpy(&conn->saddr, source, sizeof(conn->saddr));
	nla_memcpy(&conn->daddr, origin, sizeof(conn->daddr));
	conn->sport = htons(nla_get_u16(sport));
	conn->dport = htons(nla_get_u16(dport));
	conn->v6 = nla_len(source) == 16;
	return 0;
}

static struct tpot_flow *find_conn(struct tpot_node *node,
				   const struct tpot_tuple *conn)
{
	struct tpot_tuple reply = tpot_tuple_reverse(conn);
	struct tpot_flow *flow = tpot_flow_find(node, conn);

	if (flow && flow->role != TPOT_ROLE_PROXY)
		return flow;
	flow = tpot_flow_find(node, &reply);
	return flow && flow->role == TPOT_ROLE_PROXY ? flow : NULL;
}

int tpot_report_flow(struct sk_buff *skb, struct genl_info *info)
{
	struct tpot_flow *flow;
	struct tpot_node *node;
	struct tpot_tuple conn;
	struct sk_buff *msg;
	void *header;
	int err;

	err = read_conn(info, &conn);
	if (err)
		return err;
	msg = genlmsg_new(FLOW_MESSAGE_SIZE, GFP_KERNEL);
	if (!msg)
		return -ENOMEM;
	header = genlmsg_put_reply(msg, info, &tpot_family, 0,
				   TPOT_CMD_FLOW_GET);

	rcu_read_lock();
	node = rcu_dereference(tpot_net(genl_info_net(info))->node);
	flow = node ? find_conn(node, &conn) : NULL;
	err = flow ? finish(msg, header, put_flow(msg, node, flow)) : -ENOENT;
	rcu_read_unlock();

	if (!err)
		return genlmsg_reply(msg, info);
	nlmsg_free(msg);
	return err;
}

struct flow_dump {
	struct tpot_node *node;
	struct rhashtable_iter iter;
};

int tpot_report_flows_start(struct netlink_callback *cb)
{
	struct flow_dump *dump = kzalloc(sizeof(*dump), GFP_KERNEL);
	struct tpot_net *tn = dump_net(cb);

	if (!dump)
		return -ENOMEM;

	mutex_lock(&tn->lock);
	dump->node = tpot_node_locked(tn);
	if (dump->node) {
		atomic_inc(&tn->dumps);
		rhashtable_walk_enter(&dump->node->flows, &dump->iter);
	}
	mutex_unlock(&tn->lock);

	cb->args[0] = (long)dump;
	return 0;
}

int tpot_report_flows(struct sk_buff *skb, struct netlink_callback *cb)
{
	struct flow_dump *dump = (struct flow_dump *)cb->args[0];
	struct tpot_flow *flow;
	void *header;

	if (!dump->node)
		return 0;

	rhashtable_walk_start(&dump->iter);
	/* Checks for room first, because a walk can't step back. */
	while (skb_tailroom(skb) >= FLOW_MESSAGE_SIZE &&
	       (flow = rhashtable_walk_next(&dump->iter))) {
		if (IS_ERR(flow) || tpot_flow_is_closed(flow))
			continue;

		header = dump_header(skb, cb, TPOT_CMD_FLOW_GET);
		finish(skb, header, put_flow(skb, dump->node, flow));
	}
	rhashtable_walk_stop(&dump->iter);
	return skb->len;
}

int tpot_report_flows_done(struct netlink_callback *cb)
{
	struct flow_dump *dump = (struct flow_dump *)cb->args[0];

	if (dump->node) {
		rhashtable_walk_exit(&dump->iter);
		atomic_dec(&dump->node->tn->dumps);
	}
	kfree(dump);
	return 0;
}

void tpot_report_events_enable(bool enable)
{
	WRITE_ONCE(events_enabled, enable);
}

void tpot_report_event(struct tpot_node *node, const char *reason,
		       const struct tpot_tuple *conn,
		       const struct tpot_ip *proxy, bool v6)
{
	struct sk_buff *msg;
	void *header;

	if (!READ_ONCE(events_enabled) ||
	    !genl_has_listeners(&tpot_family, node->net, 0) ||
	    !__ratelimit(&node->event_limit))
		return;
	msg = genlmsg_new(FLOW_MESSAGE_SIZE, GFP_ATOMIC);
	if (!msg)
		return;

	header = genlmsg_put(msg, 0, 0, &tpot_family, 0, TPOT_CMD_EVENT);
	if (finish(msg, header,
		   nla_put_string(msg, TPOT_A_FLOW_REASON, reason) ||
			   (conn && put_conn(msg, conn)) ||
			   (proxy &&
			    put_addr(msg, TPOT_A_FLOW_PROXY_ADDR, proxy, v6))))
		nlmsg_free(msg);
	else
		genlmsg_multicast_netns(&tpot_family, node->net, msg, 0, 0,
					GFP_ATOMIC);
}
