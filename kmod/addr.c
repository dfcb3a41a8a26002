// SPDX-License-Identifier: GPL-2.0
/* Addresses and routes: who may take part, and which address is ours. */

#include <linux/if_arp.h>
#include <linux/inetdevice.h>
#include <net/addrconf.h>
#include <net/ip6_route.h>
#include <net/nexthop.h>
#include <net/route.h>
#include <net/xfrm.h>

#include "addr.h"
#include "config.h"

/* clang-format off */
#define PREFIX(first, second, bits, is_v6) {				\
	.addr.word = { cpu_to_be32(first), cpu_to_be32(second) },	\
	.len = (bits), .v6 = (is_v6) }

/* RFC 6598: a provider's customers share it. */
static const struct tpot_prefix shared_block =
	PREFIX(0x64400000, 0, 10, false);	/* 100.64.0.0 */

/* RFC 1918 and RFC 4193. */
static const struct tpot_prefix private_blocks[] = {
	PREFIX(0x0a000000, 0, 8, false),	/* 10.0.0.0 */
	PREFIX(0xac100000, 0, 12, false),	/* 172.16.0.0 */
	PREFIX(0xc0a80000, 0, 16, false),	/* 192.168.0.0 */
	PREFIX(0xfc000000, 0, 7, true),		/* fc00:: */
};

/* For documentation and benchmarks: these too are not routed globally. */
static const struct tpot_prefix test_blocks[] = {
	PREFIX(0xc0000200, 0, 24, false),	/* 192.0.2.0 */
	PREFIX(0xc6120000, 0, 15, false),	/* 198.18.0.0 */
	PREFIX(0xc6336400, 0, 24, false),	/* 198.51.100.0 */
	PREFIX(0xcb007100, 0, 24, false),	/* 203.0.113.0 */
	PREFIX(0x20010002, 0, 48, true),	/* 2001:2:: */
	PREFIX(0x20010db8, 0, 32, true),	/* 2001:db8:: */
	PREFIX(0x3fff0000, 0, 20, true),	/* 3fff:: */
};

/* clang-format on */

void tpot_addr_to_sockaddr(void *out, const struct tpot_ip *addr, __be16 port,
			   bool v6)
{
	union {
		struct sockaddr_in6 in6;
		struct sockaddr_in in;
	} sa = { .in6.sin6_port = port };

	sa.in6.sin6_family = v6 ? AF_INET6 : AF_INET;
	if (addr && v6)
		sa.in6.sin6_addr = *tpot_in6(addr);
	else if (addr)
		sa.in.sin_addr.s_addr = addr->word[0];
	memcpy(out, &sa, sizeof(sa));
}

bool tpot_addr_is_usable(const struct tpot_ip *addr, bool v6)
{
	__be32 ip = addr->word[0];
	int type;

	if (!v6)
		return !ipv4_is_zeronet(ip) && !ipv4_is_loopback(ip) &&
		       !ipv4_is_linklocal_169(ip) && !ipv4_is_multicast(ip) &&
		       !ipv4_is_lbcast(ip);

	type = ipv6_addr_type(tpot_in6(addr));
	return type & IPV6_ADDR_UNICAST &&
	       !(type & (IPV6_ADDR_LOOPBACK | IPV6_ADDR_LINKLOCAL |
			 IPV6_ADDR_COMPATv4));
}

bool tpot_addr_is_local(struct net *net, const struct tpot_ip *addr, bool v6)
{
	if (v6)
		return ipv6_chk_addr(net, tpot_in6(addr), NULL, 0);
	return __ip_dev_find(net, addr->word[0], false);
}

static struct dst_entry *route4(struct net *net, struct tpot_route *route)
{
	struct flowi4 fl4 = {
		.saddr = route->from.word[0],
		.daddr = route->to.word[0],
		.flowi4_mark = route->mark,
		.flowi4_proto = route->proto,
		.flowi4_flags = FLOWI_FLAG_ANYSRC,
		.fl4_sport = route->lane ? tpot_lane_port(route->lane) : 0,
	};
	struct rtable *rt = ip_route_output_flow(net, &fl4, NULL);

	if (IS_ERR(rt))
		return NULL;
	if (rt->rt_flags & (RTCF_BROADCAST | RTCF_MULTICAST)) {
		ip_rt_put(rt);
		return NULL;
	}
	route->from.word[0] = fl4.saddr;
	return &rt->dst;
}

static struct dst_entry *route6(struct net *net, struct tpot_route *route)
{
	struct flowi6 fl6 = {
		.saddr = *tpot_in6(&route->from),
		.daddr = *tpot_in6(&route->to),
		.flowi6_mark = route->mark,
		.flowi6_proto = route->proto,
		.flowlabel = htonl(route->lane),
	};
	struct dst_entry *dst = ip6_dst_lookup_flow(net, NULL, &fl6, NULL);

	if (IS_ERR(dst))
		return NULL;
	memcpy(&route->from, &fl6.saddr, sizeof(route->from));
	return dst;
}

struct dst_entry *tpot_addr_route(struct net *net, struct tpot_route *route)
{
	return route->v6 ? route6(net, route) : route4(net, route);
}

static bool has_next_hop4(struct net *net, const struct tpot_route *route,
			  const struct net_device *dev)
{
	struct flowi4 fl4 = {
		.saddr = route->from.word[0],
		.daddr = route->to.word[0],
		.flowi4_iif = LOOPBACK_IFINDEX,
	};
	struct fib_result res;

	return !fib_lookup(net, &fl4, &res, 0) &&
	       fib_info_nh_uses_dev(res.fi, dev);
}

static bool has_next_hop6(const struct dst_entry *dst,
			  const struct net_device *dev)
{
	const struct rt6_info *rt = container_of(dst, struct rt6_info, dst);
	const struct fib6_info *from = rcu_dereference(rt->from), *sibling;

	if (!from)
		return false;
	if (from->nh)
		return nexthop_uses_dev(from->nh, dev);

	list_for_each_entry_rcu(sibling, &from->fib6_siblings, fib6_siblings) {
		if (sibling->fib6_nh->fib_nh_dev == dev)
			return true;
		/* Readers may never get back to a route that was removed. */
		if (!READ_ONCE(from->fib6_nsiblings))
			break;
	}
	return false;
}

bool tpot_addr_is_multipath6(const struct fib6_info *route)
{
	return route->nh ? nexthop_is_multipath(route->nh) :
			   READ_ONCE(route->fib6_nsiblings);
}

bool tpot_addr_is_multipath(struct net *net, const struct tpot_route *route,
			    struct dst_entry *dst)
{
	struct flowi4 fl4 = {
		.daddr = route->to.word[0],
		.flowi4_iif = LOOPBACK_IFINDEX,
	};
	const struct fib6_info *from;
	struct fib_result res;

	if (!route->v6)
		return !fib_lookup(net, &fl4, &res, 0) &&
		       fib_info_num_path(res.fi) > 1;

	dst = xfrm_dst_path(dst);
	from = rcu_dereference(container_of(dst, struct rt6_info, dst)->from);
	return from && tpot_addr_is_multipath6(from);
}

bool tpot_addr_leaves_by(struct net *net, const struct tpot_ip *from,
			 const struct tpot_ip *to, bool v6, int link)
{
	const struct net_device *dev = dev_get_by_index_rcu(net, link);
	struct tpot_route route = { .to = *to, .v6 = v6 };
	struct dst_entry *dst;
	bool leaves;

	if (from)
		route.from = *from;
	dst = dev ? tpot_addr_route(net, &route) : NULL;
	if (!dst)
		return false;

	leaves = dst->dev == dev ||
		 (v6 ? has_next_hop6(xfrm_dst_path(dst), dev) :
		       has_next_hop4(net, &route, dev));
	dst_release(dst);
	return leaves;
}

static bool in_subnet4(const struct net_device *dev, __be32 addr)
{
	const struct in_device *in_dev = __in_dev_get_rcu(dev);
	const struct in_ifaddr *ifa;

	if (!in_dev)
		return false;
	in_dev_for_each_ifa_rcu(ifa, in_dev) {
		if (inet_ifa_match(addr, ifa))
			return true;
	}
	return false;
}

static bool in_subnet(struct net_device *dev, const struct tpot_ip *addr,
		      bool v6)
{
	return v6 ? ipv6_chk_prefix(tpot_in6(addr), dev) :
		    in_subnet4(dev, addr->word[0]);
}

static bool is_private(const struct tpot_ip *addr, bool v6)
{
	return tpot_prefixes_match(private_blocks, ARRAY_SIZE(private_blocks),
				   addr, v6);
}

static bool has_gateway(const struct dst_entry *dst, bool v6)
{
	if (v6)
		return container_of(dst, struct rt6_info, dst)->rt6i_flags &
		       RTF_GATEWAY;
	return container_of(dst, struct rtable, dst)->rt_uses_gateway;
}

bool tpot_addr_is_internal(const struct dst_entry *dst,
			   const struct tpot_ip *addr, bool v6)
{
	return is_private(addr, v6) ||
	       tpot_prefixes_match(&shared_block, 1, addr, v6) ||
	       in_subnet(dst->dev, addr, v6) ||
	       (dst->dev->type == ARPHRD_ETHER && !has_gateway(dst, v6));
}

/*
 * Has the link a default route, even as a backup? Only that leads to these two
 * addresses, which nobody has (RFC 7600; the lowest global IPv6 address).
 */
static bool is_uplink(struct net *net, const struct net_device *dev,
		      const struct tpot_ip *neighbour, bool v6)
{
	static const struct in6_addr far6 = { .s6_addr = { 0x20 } };
	struct flowi4 fl4 = {
		.saddr = neighbour->word[0],
		.daddr = htonl(INADDR_DUMMY),
		.flowi4_iif = LOOPBACK_IFINDEX,
		.flowi4_oif = dev->ifindex,
	};
	struct fib_result res;
	struct rt6_info *rt;
	bool found;

	if (!v6)
		return !fib_lookup(net, &fl4, &res, 0);

	rt = rt6_lookup(net, &far6, tpot_in6(neighbour), dev->ifindex, NULL, 1);
	found = rt;
	ip6_rt_put(rt);
	return found;
}

/*
 * Asks the device's subnets. A route without a gateway would not do: a default
 * route over a point-to-point link has none.
 */
static bool is_on_lan(struct net *net, const struct tpot_ip *addr, bool v6)
{
	struct tpot_route route = { .to = *addr, .v6 = v6 };
	struct dst_entry *dst = tpot_addr_route(net, &route);
	bool on_lan;

	if (!dst)
		return false;
	on_lan = in_subnet(dst->dev, addr, v6) &&
		 !is_uplink(net, dst->dev, addr, v6);
	dst_release(dst);
	return on_lan;
}

bool tpot_addr_is_peer(struct net *net, const struct tpot_config *config,
		       const struct tpot_ip *addr, bool v6)
{
	if (!tpot_addr_is_usable(addr, v6))
		return false;
	if (config->key[TPOT_A_CONFIG_PEERS].list)
		return tpot_config_has_addr(config, TPOT_A_CONFIG_PEERS, addr,
					    v6);
	return is_private(addr, v6) ||
	       tpot_prefixes_match(test_blocks, ARRAY_SIZE(test_blocks), addr,
				   v6) ||
	       is_on_lan(net, addr, v6);
}

static bool pick_configured(const struct tpot_list *list, bool v6,
			    struct tpot_ip *out)
{
	unsigned int i;

	for (i = 0; list && i < list->count; i++) {
		if (list->prefixes[i].v6 == v6) {
			*out = list->prefixes[i].addr;
			return true;
		}
	}
	return false;
}

static bool pick_loopback4(struct net *net, struct tpot_ip *out)
{
	const struct in_device *in_dev = __in_dev_get_rcu(net->loopback_dev);
	const struct in_ifaddr *ifa;

	if (!in_dev)
		return false;
	in_dev_for_each_ifa_rcu(ifa, in_dev) {
		*out = (struct tpot_ip){ .word[0] = ifa->ifa_local };
		if (ifa->ifa_scope < RT_SCOPE_LINK &&
		    tpot_addr_is_usable(out, false))
			return true;
	}
	return false;
}

static bool pick_loopback6(struct net *net, struct tpot_ip *out)
{
	struct inet6_dev *idev = __in6_dev_get(net->loopback_dev);
	const struct inet6_ifaddr *ifa;
	bool found = false;

	if (!idev)
		return false;
	read_lock_bh(&idev->lock);
	list_for_each_entry(ifa, &idev->addr_list, if_list) {
		memcpy(out, &ifa->addr, sizeof(*out));
		found = tpot_addr_is_usable(out, true);
		if (found)
			break;
	}
	read_unlock_bh(&idev->lock);
	return found;
}

bool tpot_addr_pick(struct net *net, const struct tpot_config *config,
		    const struct tpot_ip *peer, bool v6, struct tpot_ip *out)
{
	struct tpot_route route = { .to = *peer, .v6 = v6 };
	struct dst_entry *dst;

	if (pick_configured(config->key[TPOT_A_CONFIG_ADDRESS].list, v6, out))
		return tpot_addr_is_local(net, out, v6);
	if (v6 ? pick_loopback6(net, out) : pick_loopback4(net, out))
		return true;

	dst = tpot_addr_route(net, &route);
	dst_release(dst);
	*out = route.from;
	return dst && tpot_addr_is_usable(out, v6);
}
