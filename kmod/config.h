/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_CONFIG_H
#define _TPOT_CONFIG_H

#include <net/netlink.h>

#include "addr.h"

struct tpot_prefix {
	struct tpot_ip addr;
	u8 len;
	bool v6;
};

/* A list of prefixes or a bitmap of ports. Never empty, and never changed. */
struct tpot_list {
	struct rcu_head rcu;
	unsigned int count; /* of prefixes, or at least of port ranges */
	union {
		DECLARE_FLEX_ARRAY(struct tpot_prefix, prefixes);
		DECLARE_FLEX_ARRAY(unsigned long, ports);
	};
};

#define TPOT_CONFIG_KEYS (TPOT_A_CONFIG_MAX + 1)

/* Values by netlink attribute. An unset one is all zeroes. */
struct tpot_config {
	struct tpot_value {
		struct tpot_list *list;
		u32 number;
	} key[TPOT_CONFIG_KEYS];
	unsigned long given; /* a bit for each key that this config speaks of */
	struct rcu_head rcu;
};

extern const struct nla_policy tpot_config_policy[TPOT_CONFIG_KEYS];

/* Fills @config, which then owns its lists, or frees them all and fails. */
int tpot_config_parse(struct tpot_config *config, struct nlattr **attrs,
		      struct netlink_ext_ack *extack);
size_t tpot_config_size(const struct tpot_config *config);
int tpot_config_put(struct sk_buff *skb, const struct tpot_config *config);

/* Copies the keys that @over gives into @config. The lists are shared. */
void tpot_config_overlay(struct tpot_config *config,
			 const struct tpot_config *over);

/* Unsets the keys in @mask, and frees their lists after a grace period. */
void tpot_config_clear(struct tpot_config *config, unsigned long mask);

bool tpot_prefixes_match(const struct tpot_prefix *prefixes, unsigned int count,
			 const struct tpot_ip *addr, bool v6);

static inline bool tpot_config_has_addr(const struct tpot_config *config,
					int key, const struct tpot_ip *addr,
					bool v6)
{
	const struct tpot_list *list = config->key[key].list;

	return list &&
	       tpot_prefixes_match(list->prefixes, list->count, addr, v6);
}

static inline bool tpot_config_has_port(const struct tpot_config *config,
					int key, __be16 port)
{
	const struct tpot_list *list = config->key[key].list;

	return list && test_bit(ntohs(port), list->ports);
}

static inline bool tpot_config_is_source(const struct tpot_config *config)
{
	return config->key[TPOT_A_CONFIG_OFFER].list ||
	       config->key[TPOT_A_CONFIG_GATEWAY].list ||
	       config->key[TPOT_A_CONFIG_MARK].number;
}

static inline bool tpot_config_has_role(const struct tpot_config *config)
{
	return tpot_config_is_source(config) ||
	       config->key[TPOT_A_CONFIG_PORTS].list;
}

#endif /* _TPOT_CONFIG_H */
