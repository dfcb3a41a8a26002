// SPDX-License-Identifier: GPL-2.0
/* A namespace's settings, to and from netlink attributes. */

#include <linux/bitmap.h>

#include "config.h"

#define PORT_COUNT 65536

enum value_type {
	KEY_U8 = 1,
	KEY_U16,
	KEY_U32,
	KEY_PORTS,
	KEY_PREFIXES,
};

static const u8 key_types[TPOT_CONFIG_KEYS] = {
	[TPOT_A_CONFIG_OFFER] = KEY_PORTS,
	[TPOT_A_CONFIG_GATEWAY] = KEY_PREFIXES,
	[TPOT_A_CONFIG_PORTS] = KEY_PORTS,
	[TPOT_A_CONFIG_LISTENER] = KEY_U16,
	[TPOT_A_CONFIG_ADDRESS] = KEY_PREFIXES,
	[TPOT_A_CONFIG_PEERS] = KEY_PREFIXES,
	[TPOT_A_CONFIG_BYPASS] = KEY_PREFIXES,
	[TPOT_A_CONFIG_INVISIBLE] = KEY_U8,
	[TPOT_A_CONFIG_MARK] = KEY_U32,
	[TPOT_A_CONFIG_UDP_PORT] = KEY_U16,
	[TPOT_A_CONFIG_HEARTBEAT] = KEY_U32,
	[TPOT_A_CONFIG_PRIVATE] = KEY_PREFIXES,
	[TPOT_A_CONFIG_BRIDGE] = KEY_U32,
};

static const struct nla_policy range_policy[TPOT_A_RANGE_MAX + 1] = {
	[TPOT_A_RANGE_FIRST] = NLA_POLICY_MIN(NLA_U16, 1),
	[TPOT_A_RANGE_LAST] = NLA_POLICY_MIN(NLA_U16, 1),
};

static const struct nla_policy prefix_policy[TPOT_A_PREFIX_MAX + 1] = {
	[TPOT_A_PREFIX_ADDR] = NLA_POLICY_RANGE(NLA_BINARY, 4, 16),
	[TPOT_A_PREFIX_LEN] = NLA_POLICY_MAX(NLA_U8, 128),
};

static const struct nla_policy ports_policy[TPOT_A_LIST_MAX + 1] = {
	[TPOT_A_LIST_RANGE] = NLA_POLICY_NESTED(range_policy),
};

static const struct nla_policy prefixes_policy[TPOT_A_LIST_MAX + 1] = {
	[TPOT_A_LIST_PREFIX] = NLA_POLICY_NESTED(prefix_policy),
};

const struct nla_policy tpot_config_policy[TPOT_CONFIG_KEYS] = {
	[TPOT_A_CONFIG_OFFER] = NLA_POLICY_NESTED(ports_policy),
	[TPOT_A_CONFIG_GATEWAY] = NLA_POLICY_NESTED(prefixes_policy),
	[TPOT_A_CONFIG_PORTS] = NLA_POLICY_NESTED(ports_policy),
	[TPOT_A_CONFIG_LISTENER] = { .type = NLA_U16 },
	[TPOT_A_CONFIG_ADDRESS] = NLA_POLICY_NESTED(prefixes_policy),
	[TPOT_A_CONFIG_PEERS] = NLA_POLICY_NESTED(prefixes_policy),
	[TPOT_A_CONFIG_BYPASS] = NLA_POLICY_NESTED(prefixes_policy),
	[TPOT_A_CONFIG_INVISIBLE] = NLA_POLICY_MAX(NLA_U8, 1),
	[TPOT_A_CONFIG_MARK] = { .type = NLA_U32 },
	[TPOT_A_CONFIG_UDP_PORT] = { .type = NLA_U16 },
	[TPOT_A_CONFIG_HEARTBEAT] = { .type = NLA_U32 },
	[TPOT_A_CONFIG_STALLED] = { .type = NLA_REJECT },
	[TPOT_A_CONFIG_FLOWS] = { .type = NLA_REJECT },
	[TPOT_A_CONFIG_PRIVATE] = NLA_POLICY_NESTED(prefixes_policy),
	[TPOT_A_CONFIG_BRIDGE] = { .type = NLA_U32 },
};

bool tpot_prefixes_match(const struct tpot_prefix *prefixes, unsigned int count,
			 const struct tpot_ip *addr, bool v6)
{
	const struct tpot_prefix *p;

	for (p = prefixes; p < prefixes + count; p++) {
		if (p->v6 == v6 && ipv6_prefix_equal(tpot_in6(&p->addr),
						     tpot_in6(addr), p->len))
			return true;
	}
	return false;
}

/* The parse_ functions that return a string give NULL, or what is wrong. */
static const char *parse_range(const struct nlattr *nest, unsigned long *ports)
{
	const struct nlattr *first = nla_find_nested(nest, TPOT_A_RANGE_FIRST);
	const struct nlattr *last = nla_find_nested(nest, TPOT_A_RANGE_LAST);

	if (!first || !last || nla_get_u16(first) > nla_get_u16(last))
		return "a port range needs a first port, and a last that is no lower";

	bitmap_set(ports, nla_get_u16(first),
		   nla_get_u16(last) - nla_get_u16(first) + 1);
	return NULL;
}

static const char *parse_prefix(const struct nlattr *nest,
				struct tpot_prefix *prefix)
{
	const struct nlattr *addr = nla_find_nested(nest, TPOT_A_PREFIX_ADDR);
	const struct nlattr *len = nla_find_nested(nest, TPOT_A_PREFIX_LEN);

	if (!addr || !len || (nla_len(addr) != 4 && nla_len(addr) != 16))
		return "a prefix needs an address of 4 or 16 bytes, and a length";
	if (nla_get_u8(len) > nla_len(addr) * BITS_PER_BYTE)
		return "a prefix is longer than its address";

	nla_memcpy(&prefix->addr, addr, sizeof(prefix->addr));
	prefix->v6 = nla_len(addr) == 16;
	prefix->len = nla_get_u8(len);
	return NULL;
}

static int refuse(struct netlink_ext_ack *extack, const struct nlattr *attr,
		  const char *problem)
{
	NL_SET_BAD_ATTR(extack, attr);
	if (extack)
		extack->_msg = problem;
	return -EINVAL;
}

static int parse_list(struct tpot_value *value, const struct nlattr *nest,
		      bool ports, struct netlink_ext_ack *extack)
{
	const struct nlattr *item;
	unsigned int count = 0;
	struct tpot_list *list;
	const char *problem;
	size_t size;
	int rest;

	nla_for_each_nested(item, nest, rest)
		count++;
	if (!count)
		return 0;
	if (ports && count > TPOT_MAX_PORT_RANGES)
		return refuse(extack, nest, "more than 256 port ranges");
	if (count > TPOT_MAX_PREFIXES)
		return refuse(extack, nest, "more than 1024 prefixes");

	size = ports ? BITS_TO_BYTES(PORT_COUNT) :
		       count * sizeof(struct tpot_prefix);
	list = kvzalloc(sizeof(*list) + size, GFP_KERNEL_ACCOUNT);
	if (!list)
		return -ENOMEM;
	value->list = list;

	nla_for_each_nested(item, nest, rest) {
		if (ports)
			problem = parse_range(item, list->ports);
		else
			problem = parse_prefix(item,
					       &list->prefixes[list->count]);
		if (problem)
			return refuse(extack, item, problem);
		list->count++;
	}
	return 0;
}

static const char *check_address(const struct tpot_list *list)
{
	const struct tpot_prefix *p;

	if (list->count > 2 ||
	    (list->count == 2 && list->prefixes[0].v6 == list->prefixes[1].v6))
		return "address takes one address of each family at most";

	for (p = list->prefixes; p < list->prefixes + list->count; p++) {
		if (p->len != tpot_addr_len(p->v6) * BITS_PER_BYTE)
			return "address takes addresses, not prefixes";
		if (!tpot_addr_is_usable(&p->addr, p->v6))
			return "address can't be a loopback, link-local or multicast address";
	}
	return NULL;
}

static const char *check_value(int key, const struct tpot_value *value)
{
	if (key == TPOT_A_CONFIG_ADDRESS && value->list)
		return check_address(value->list);
	if (key == TPOT_A_CONFIG_MARK && value->number & 1)
		return "mark must be even";
	if (key == TPOT_A_CONFIG_HEARTBEAT && value->number &&
	    (value->number < 100 || value->number > 3600 * MSEC_PER_SEC))
		return "heartbeat must be between 100 ms and an hour";
	return NULL;
}

static int parse_value(struct tpot_value *value, int key,
		       const struct nlattr *attr,
		       struct netlink_ext_ack *extack)
{
	const char *problem;
	int err = 0;

	switch (key_types[key]) {
	case KEY_U8:
		value->number = nla_get_u8(attr);
		break;
	case KEY_U16:
		value->number = nla_get_u16(attr);
		break;
	case KEY_U32:
		value->number = nla_get_u32(attr);
		break;
	default:
		err = parse_list(value, attr, key_types[key] == KEY_PORTS,
				 extack);
	}
	if (err)
		return err;

	problem = check_value(key, value);
	return problem ? refuse(extack, attr, problem) : 0;
}

int tpot_config_parse(struct tpot_config *config, struct nlattr **attrs,
		      struct netlink_ext_ack *extack)
{
	int key, err;

	memset(config, 0, sizeof(*config));
	for (key = 1; key < TPOT_CONFIG_KEYS; key++) {
		if (!attrs[key])
			continue;

		config->given |= BIT(key);
		err = parse_value(&config->key[key], key, attrs[key], extack);
		if (err) {
			tpot_config_clear(config, ~0UL);
			return err;
		}
	}
	return 0;
}

static int put_ports(struct sk_buff *skb, const struct tpot_list *list)
{
	unsigned int first, end;
	struct nlattr *nest;

	for_each_set_bitrange(first, end, list->ports, PORT_COUNT) {
		nest = nla_nest_start(skb, TPOT_A_LIST_RANGE);
		if (!nest || nla_put_u16(skb, TPOT_A_RANGE_FIRST, first) ||
		    nla_put_u16(skb, TPOT_A_RANGE_LAST, end - 1))
			return -EMSGSIZE;
		nla_nest_end(skb, nest);
	}
	return 0;
}

static int put_prefixes(struct sk_buff *skb, const struct tpot_list *list)
{
	const struct tpot_prefix *p;
	struct nlattr *nest;

	for (p = list->prefixes; p < list->prefixes + list->count; p++) {
		nest = nla_nest_start(skb, TPOT_A_LIST_PREFIX);
		if (!nest ||
		    nla_put(skb, TPOT_A_PREFIX_ADDR, tpot_addr_len(p->v6),
			    &p->addr) ||
		    nla_put_u8(skb, TPOT_A_PREFIX_LEN, p->len))
			return -EMSGSIZE;
		nla_nest_end(skb, nest);
	}
	return 0;
}

static int put_value(struct sk_buff *skb, int key,
		     const struct tpot_value *value)
{
	struct nlattr *nest;

	switch (key_types[key]) {
	case KEY_U8:
		return nla_put_u8(skb, key, value->number);
	case KEY_U16:
		return nla_put_u16(skb, key, value->number);
	case KEY_U32:
		return nla_put_u32(skb, key, value->number);
	}

	nest = nla_nest_start(skb, key);
	if (!nest)
		return -EMSGSIZE;
	if (key_types[key] == KEY_PORTS ? put_ports(skb, value->list) :
					  put_prefixes(skb, value->list))
		return -EMSGSIZE;
	nla_nest_end(skb, nest);
	return 0;
}

int tpot_config_put(struct sk_buff *skb, const struct tpot_config *config)
{
	int key;

	for (key = 1; key < TPOT_CONFIG_KEYS; key++) {
		const struct tpot_value *value = &config->key[key];

		if ((value->list || value->number) &&
		    put_value(skb, key, value))
			return -EMSGSIZE;
	}
	return 0;
}

size_t tpot_config_size(const struct tpot_config *config)
{
	size_t item = nla_total_size(nla_total_size(16) + nla_total_size(1));
	size_t size = 0;
	int key;

	for (key = 1; key < TPOT_CONFIG_KEYS; key++) {
		const struct tpot_list *list = config->key[key].list;

		size += nla_total_size(list ? list->count * item : sizeof(u32));
	}
	return size;
}

void tpot_config_overlay(struct tpot_config *config,
			 const struct tpot_config *over)
{
	int key;

	for_each_set_bit(key, &over->given, TPOT_CONFIG_KEYS)
		config->key[key] = over->key[key];
	config->given |= over->given;
}

void tpot_config_clear(struct tpot_config *config, unsigned long mask)
{
	int key;

	for_each_set_bit(key, &mask, TPOT_CONFIG_KEYS) {
		struct tpot_list *list = config->key[key].list;

		if (list)
			kvfree_rcu(list, rcu);
		config->key[key] = (struct tpot_value){};
	}
	config->given &= ~mask;
}
