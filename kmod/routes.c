// SPDX-License-Identifier: GPL-2.0
/*
 * The routes that each processor used last. A tunnel device would keep its one
 * route, but here flows share them, and a flow has no room for a dst_cache.
 */

#include <linux/hash.h>
#include <net/dst_cache.h>

#include "routes.h"

#define SLOT_BITS 7
#define SLOTS (1 << SLOT_BITS)

/* Some failovers, such as from a silent gateway, happen only in a lookup. */
#define KEEP_FOR (HZ / 4)

struct route_key {
	struct tpot_route route;
	unsigned long found;
	int generation6; /* a dst's own check misses changes in other tables */
};

struct route_keys {
	struct route_key slot[SLOTS];
};

struct tpot_routes {
	struct route_keys __percpu *keys;
	struct dst_cache slot[SLOTS];
};

void tpot_routes_free(struct tpot_node *node)
{
	unsigned int i;

	for (i = 0; i < SLOTS; i++)
		dst_cache_destroy(&node->routes->slot[i]);
	free_percpu(node->routes->keys);
	kfree(node->routes);
}

int tpot_routes_init(struct tpot_node *node)
{
	unsigned int i;
	int err;

	node->routes = kzalloc(sizeof(*node->routes), GFP_KERNEL_ACCOUNT);
	if (!node->routes)
		return -ENOMEM;

	node->routes->keys =
		alloc_percpu_gfp(struct route_keys, GFP_KERNEL_ACCOUNT);
	err = node->routes->keys ? 0 : -ENOMEM;
	for (i = 0; i < SLOTS && !err; i++)
		err = dst_cache_init(&node->routes->slot[i],
				     GFP_KERNEL_ACCOUNT);
	if (err)
		tpot_routes_free(node);
	return err;
}

static unsigned int slot_of(const struct tpot_route *route)
{
	u32 to = ntohl(route->to.word[0] ^ route->to.word[3]);

	return (hash_32(to + route->proto, SLOT_BITS) + route->lane) % SLOTS;
}

static bool route_equal(const struct tpot_route *a, const struct tpot_route *b)
{
	return tpot_addr_equal(&a->to, &b->to) &&
	       tpot_addr_equal(&a->from, &b->from) && a->mark == b->mark &&
	       a->proto == b->proto && a->lane == b->lane && a->v6 == b->v6;
}

/* A policy can come or go and leave a route valid that it should have ended. */
static bool has_ipsec(const struct net *net)
{
#ifdef CONFIG_XFRM
	return READ_ONCE(net->xfrm.policy_count[XFRM_POLICY_OUT]);
#else
	return false;
#endif
}

static void keep(struct dst_cache *cache, const struct tpot_route *route,
		 struct dst_entry *dst)
{
	if (route->v6)
		dst_cache_set_ip6(cache, dst, tpot_in6(&route->from));
	else
		dst_cache_set_ip4(cache, dst, route->from.word[0]);
}

struct dst_entry *tpot_routes_get(struct tpot_node *node,
				  struct tpot_route *route)
{
	int generation6 = rt_genid_ipv6(node->net);
	unsigned int slot = slot_of(route);
	struct dst_cache *cache = &node->routes->slot[slot];
	struct dst_entry *dst = NULL;
	struct route_key *key;

	if (has_ipsec(node->net))
		return tpot_addr_route(node->net, route);

	local_bh_disable();
	key = &this_cpu_ptr(node->routes->keys)->slot[slot];
	if (route_equal(&key->route, route) &&
	    key->generation6 == generation6 &&
	    tpot_within(&key->found, KEEP_FOR))
		dst = dst_cache_get(cache);
	if (!dst) {
		dst = tpot_addr_route(node->net, route);
		if (dst && !has_ipsec(node->net)) {
			*key = (struct route_key){ *route, jiffies,
						   generation6 };
			keep(cache, route, dst);
		}
	}
	local_bh_enable();
	return dst;
}
