/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_ADDR_H
#define _TPOT_ADDR_H

#include <net/ipv6.h>

#include "uapi/tpot.h"
#include "wire.h"

struct fib6_info;
struct tpot_config;

/* A tunnel, as this node sees it. Has no holes: it is compared whole. */
struct tpot_ends {
	struct tpot_ip local;
	struct tpot_ip remote;
	__be16 port; /* the remote UDP port; 0 for IP-in-IP, or if spread */
	u8 encap;
	u8 v6;
};

/*
 * Routers and network cards choose a path or a queue by a packet's outer
 * header. So each flow has a lane, from 1 up, which is its IPv6 flow label. A UDP
 * tunnel that is spread also sends each lane from a port of its own.
 */
#define TPOT_LANE_BITS 5

static inline __be16 tpot_lane_port(u8 lane)
{
	return htons(0xf000 + lane); /* above Linux's ephemeral ports */
}

static inline bool tpot_is_spread(const struct tpot_ends *ends)
{
	return ends->encap == TPOT_ENCAP_UDP && !ends->port;
}

static inline const struct in6_addr *tpot_in6(const struct tpot_ip *addr)
{
	return (const struct in6_addr *)addr;
}

static inline size_t tpot_addr_len(bool v6)
{
	return v6 ? sizeof(struct in6_addr) : sizeof(struct in_addr);
}

static inline bool tpot_addr_equal(const struct tpot_ip *a,
				   const struct tpot_ip *b)
{
	return ipv6_addr_equal(tpot_in6(a), tpot_in6(b));
}

static inline bool tpot_tuple_equal(const struct tpot_tuple *a,
				    const struct tpot_tuple *b)
{
	return a->sport == b->sport && a->dport == b->dport && a->v6 == b->v6 &&
	       tpot_addr_equal(&a->saddr, &b->saddr) &&
	       tpot_addr_equal(&a->daddr, &b->daddr);
}

static inline struct tpot_tuple tpot_tuple_reverse(const struct tpot_tuple *t)
{
	struct tpot_tuple back = {
		.saddr = t->daddr,
		.daddr = t->saddr,
		.sport = t->dport,
		.dport = t->sport,
		.v6 = t->v6,
	};

	return back;
}

/* Fills a struct sockaddr_in6's worth of @out. NULL is the zero address. */
void tpot_addr_to_sockaddr(void *out, const struct tpot_ip *addr, __be16 port,
			   bool v6);

/* False for unspecified, loopback, link-local, multicast and broadcast. */
bool tpot_addr_is_usable(const struct tpot_ip *addr, bool v6);

/* The rest need the RCU read lock. */
bool tpot_addr_is_local(struct net *net, const struct tpot_ip *addr, bool v6);
bool tpot_addr_is_peer(struct net *net, const struct tpot_config *config,
		       const struct tpot_ip *addr, bool v6);

/* Is @addr private, or on the link of @dst, which is a route to it? */
bool tpot_addr_is_internal(const struct dst_entry *dst,
			   const struct tpot_ip *addr, bool v6);

/*
 * Would this host's own packets to @to leave by the device with the index @link,
 * or by a multipath route that has it? @from is their source, or NULL for any.
 */
bool tpot_addr_leaves_by(struct net *net, const struct tpot_ip *from,
			 const struct tpot_ip *to, bool v6, int link);

/* Picks this node's end of a tunnel to @peer. Returns false if it has none. */
bool tpot_addr_pick(struct net *net, const struct tpot_config *config,
		    const struct tpot_ip *peer, bool v6, struct tpot_ip *out);

/* A route lookup. @from may be a foreign address, or zero to have one chosen. */
struct tpot_route {
	struct tpot_ip from;
	struct tpot_ip to;
	u32 mark;
	u8 proto;
	u8 lane; /* or 0 */
	bool v6;
};

/* Returns a held route, or NULL. Fills in @route->from if that was zero. */
struct dst_entry *tpot_addr_route(struct net *net, struct tpot_route *route);

/* Is @dst, which was found for @route, only one of several next hops? */
bool tpot_addr_is_multipath(struct net *net, const struct tpot_route *route,
			    struct dst_entry *dst);
bool tpot_addr_is_multipath6(const struct fib6_info *route);

#endif /* _TPOT_ADDR_H */
