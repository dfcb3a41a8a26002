// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A bridge's frames pass no IP hook. So each port gets three hooks of its own:
 *
 *   inet, ingress    shows the frame to ruleset.c, which may tag a SYN, or mark a
 *                    segment of a connection that was taken
 *   netdev, ingress  addresses a marked frame to this host
 *   netdev, egress   sends a tagged SYN to the loopback interface instead, where
 *                    reinject.c has it. The bridge and its filters have passed it.
 *
 * All else is bridged unchanged, and so is everything once the tables are gone.
 */

#include <netinet/in.h>
#include <netpacket/packet.h>
#include <stdio.h>
#include <string.h>
#include <linux/if_link.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/rtnetlink.h>

#include "bridge.h"
#include "expr.h"
#include "reinject.h"

#define INGRESS_PRIORITY 1000

enum hook {
	JUDGE,
	DELIVER,
	DIVERT,
	HOOK_COUNT
};

static const struct {
	const char *name;
	uint8_t family;
	int number;
	int priority;
} hooks[HOOK_COUNT] = {
	[JUDGE] = { "from", NFPROTO_INET, NF_INET_INGRESS, INGRESS_PRIORITY },
	[DELIVER] = { "from", NFPROTO_NETDEV, NF_NETDEV_INGRESS,
		      INGRESS_PRIORITY + 1 },
	[DIVERT] = { "to", NFPROTO_NETDEV, NF_NETDEV_EGRESS, INT32_MAX },
};

static int on_bridge(const struct nlmsghdr *nlh, void *arg)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *options[IFLA_BR_VLAN_FILTERING + 1];
	const struct nlattr *attrs[IFLA_LINKINFO + 1];
	const struct nlattr *info[IFLA_INFO_DATA + 1];
	struct tpot_bridge *bridge = arg;

	tpot_nl_index(nlh, sizeof(*link), attrs, IFLA_LINKINFO);
	if (!attrs[IFLA_LINKINFO] || !attrs[IFLA_ADDRESS] ||
	    mnl_attr_get_payload_len(attrs[IFLA_ADDRESS]) != ETH_ALEN)
		return -ENODEV;
	tpot_nl_index_nest(attrs[IFLA_LINKINFO], info, IFLA_INFO_DATA);
	if (!tpot_nl_string_is(info[IFLA_INFO_KIND], "bridge") ||
	    !info[IFLA_INFO_DATA])
		return -ENODEV;

	/* This host is in one VLAN, and must not answer for the others. */
	tpot_nl_index_nest(info[IFLA_INFO_DATA], options,
			   IFLA_BR_VLAN_FILTERING);
	if (tpot_nl_number(options[IFLA_BR_VLAN_FILTERING]))
		return -EOPNOTSUPP;

	bridge->index = link->ifi_index;
	memcpy(bridge->address, mnl_attr_get_payload(attrs[IFLA_ADDRESS]),
	       ETH_ALEN);
	return 0;
}

static int on_port(const struct nlmsghdr *nlh, void *arg)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[IFLA_IFNAME + 1];
	struct tpot_bridge *bridge = arg;
	struct tpot_port *port;

	if (bridge->port_count == TPOT_BRIDGE_PORTS_MAX)
		return -E2BIG;
	tpot_nl_index(nlh, sizeof(*link), attrs, IFLA_IFNAME);
	port = &bridge->ports[bridge->port_count++];
	port->index = link->ifi_index;
	snprintf(port->name, sizeof(port->name), "%s",
		 tpot_nl_string(attrs[IFLA_IFNAME]) ?: "");
	return 0;
}

static struct nlmsghdr *ask_for_links(struct tpot_nl *route, uint16_t flags)
{
	struct nlmsghdr *nlh = tpot_nl_start(route, RTM_GETLINK, flags);

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(nlh, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	return nlh;
}

int tpot_bridge_read(struct tpot_nl *route, const char *name,
		     struct tpot_bridge *bridge)
{
	struct nlmsghdr *nlh = ask_for_links(route, 0);
	int err;

	memset(bridge, 0, sizeof(*bridge));
	mnl_attr_put_strz(nlh, IFLA_IFNAME, name);
	err = tpot_nl_talk(route, nlh->nlmsg_len, on_bridge, bridge);
	if (!err) {
		nlh = ask_for_links(route, NLM_F_DUMP);
		mnl_attr_put_u32(nlh, IFLA_MASTER, bridge->index);
		err = tpot_nl_talk(route, nlh->nlmsg_len, on_port, bridge);
	}
	if (err)
		memset(bridge, 0, sizeof(*bridge));

	if (err == -ENODEV)
		return tpot_nl_fail(route, err, "there is no such bridge");
	if (err == -EOPNOTSUPP)
		return tpot_nl_fail(route, err, "it has vlan_filtering on");
	if (err == -E2BIG)
		return tpot_nl_fail(route, err, "it has over %d ports",
				    TPOT_BRIDGE_PORTS_MAX);
	return err;
}

void tpot_bridge_create(struct tpot_batch *b)
{
	b->family = NFPROTO_NETDEV;
	tpot_batch_table(b);
	b->family = NFPROTO_INET;
}

static void if_header_is_not(struct tpot_batch *b, uint32_t offset,
			     const void *data, uint32_t len)
{
	tpot_expr_payload(b, 0, NFT_PAYLOAD_LL_HEADER, offset, len);
	tpot_expr_compare(b, NFT_CMP_NEQ, data, len);
}

/* A frame for this host is routed, and one in a VLAN is not this host's to see. */
static void add_judge(struct tpot_batch *b, const uint8_t *address)
{
	const uint16_t tags[] = { htons(ETH_P_8021Q), htons(ETH_P_8021AD) };
	const uint32_t type = offsetof(struct ether_header, ether_type);

	if_header_is_not(b, 0, address, ETH_ALEN);
	if_header_is_not(b, type, &tags[0], sizeof(*tags));
	if_header_is_not(b, type, &tags[1], sizeof(*tags));
	tpot_expr_then(b, NFT_GOTO, "bridged");
}

/* The packet type is set here for a SYN too, since no egress hook can. */
static void add_deliver(struct tpot_batch *b, const char *chain,
			const uint8_t *address)
{
	tpot_expr_if_meta32(b, NFT_META_MARK, NFT_CMP_EQ, TPOT_MARK_CLIENT);
	tpot_expr_set_destination(b, address);
	tpot_expr_set_packet_type(b, PACKET_HOST);
	tpot_batch_rule_end(b);

	tpot_batch_rule_begin(b, chain);
	tpot_expr_if_meta32(b, NFT_META_PRIORITY, NFT_CMP_EQ,
			    TPOT_REINJECT_TAG);
	tpot_expr_set_packet_type(b, PACKET_HOST);
	tpot_batch_rule_end(b);
}

static void add_divert(struct tpot_batch *b)
{
	const uint8_t loopback[ETH_ALEN] = { 0 };

	tpot_expr_if_meta32(b, NFT_META_PRIORITY, NFT_CMP_EQ,
			    TPOT_REINJECT_TAG);
	tpot_expr_set_meta(b, NFT_META_PRIORITY, TPOT_BRIDGED_TAG);
	tpot_expr_set_destination(b, loopback);
	tpot_expr_forward(b, TPOT_LOOPBACK_INDEX);
	tpot_batch_rule_end(b);
}

/* Makes the batch refer to the hook's table, and writes its chain's name. */
static void name_chain(struct tpot_batch *b, enum hook hook,
		       const struct tpot_port *port, char chain[IFNAMSIZ])
{
	b->family = hooks[hook].family;
	snprintf(chain, IFNAMSIZ, "%s%u", hooks[hook].name, port->index);
}

static void fill_port(struct tpot_batch *b, const struct tpot_port *port,
		      const uint8_t *address)
{
	char chain[IFNAMSIZ];

	for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
		name_chain(b, hook, port, chain);
		tpot_batch_link_chain(b, chain, hooks[hook].number,
				      hooks[hook].priority, port->name);
		tpot_batch_flush_chain(b, chain);
		tpot_batch_rule_begin(b, chain);
		if (hook == JUDGE)
			add_judge(b, address);
		else if (hook == DELIVER)
			add_deliver(b, chain, address);
		else
			add_divert(b);
	}
	b->family = NFPROTO_INET;
}

void tpot_bridge_fill(struct tpot_batch *b, const struct tpot_bridge *bridge)
{
	for (size_t i = 0; i < bridge->port_count; i++)
		fill_port(b, &bridge->ports[i], bridge->address);
}

static bool has_port(const struct tpot_bridge *bridge,
		     const struct tpot_port *port)
{
	for (size_t i = 0; i < bridge->port_count; i++) {
		if (!memcmp(&bridge->ports[i], port, sizeof(*port)))
			return true;
	}
	return false;
}

/* One by one, and may fail: some kernels remove a chain with its link. */
static void unhook(struct tpot_nl *nft, const struct tpot_port *port)
{
	struct tpot_batch batch;
	char chain[IFNAMSIZ];

	for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
		tpot_batch_begin(&batch, nft);
		name_chain(&batch, hook, port, chain);
		tpot_batch_delete_chain(&batch, chain);
		tpot_batch_commit(&batch);
	}
}

void tpot_bridge_prune(struct tpot_nl *nft, struct tpot_bridge *old,
		       const struct tpot_bridge *new)
{
	size_t kept = 0;

	for (size_t i = 0; i < old->port_count; i++) {
		if (has_port(new, &old->ports[i]))
			old->ports[kept++] = old->ports[i];
		else
			unhook(nft, &old->ports[i]);
	}
	old->port_count = kept;
}
