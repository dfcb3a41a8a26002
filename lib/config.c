// SPDX-License-Identifier: GPL-2.0-or-later

#include <stdlib.h>
#include <string.h>

#include "config.h"
#include "family.h"
#include "prefix.h"

_Static_assert(TPOT_PREFIXES_MAX == TPOT_MAX_PREFIXES, "limits differ");
_Static_assert(TPOT_PORTS_MAX == TPOT_MAX_PORT_RANGES, "limits differ");

enum type {
	PREFIXES,
	PORTS,
	U8,
	U16,
	U32,
	FLAG,
};

static const struct key {
	uint16_t attr;
	enum type type;
	uint32_t max; /* entries or value; 0 if callers can't set the key */
} keys[] = {
	[TPOT_KEY_OFFER] = { TPOT_A_CONFIG_OFFER, PORTS, TPOT_PORTS_MAX },
	[TPOT_KEY_GATEWAY] = { TPOT_A_CONFIG_GATEWAY, PREFIXES,
			       TPOT_PREFIXES_MAX },
	[TPOT_KEY_PORTS] = { TPOT_A_CONFIG_PORTS, PORTS, TPOT_PORTS_MAX },
	[TPOT_KEY_LISTENER] = { TPOT_A_CONFIG_LISTENER, U16, UINT16_MAX },
	[TPOT_KEY_ADDRESS] = { TPOT_A_CONFIG_ADDRESS, PREFIXES, 2 },
	[TPOT_KEY_PEERS] = { TPOT_A_CONFIG_PEERS, PREFIXES, TPOT_PREFIXES_MAX },
	[TPOT_KEY_BYPASS] = { TPOT_A_CONFIG_BYPASS, PREFIXES,
			      TPOT_PREFIXES_MAX },
	[TPOT_KEY_INVISIBLE] = { TPOT_A_CONFIG_INVISIBLE, U8, 1 },
	[TPOT_KEY_MARK] = { TPOT_A_CONFIG_MARK, U32, UINT32_MAX },
	[TPOT_KEY_UDP_PORT] = { TPOT_A_CONFIG_UDP_PORT, U16, UINT16_MAX },
	[TPOT_KEY_HEARTBEAT] = { TPOT_A_CONFIG_HEARTBEAT, U32, 0 },
	[TPOT_KEY_STALLED] = { TPOT_A_CONFIG_STALLED, FLAG, 0 },
	[TPOT_KEY_FLOWS] = { TPOT_A_CONFIG_FLOWS, U32, 0 },
	[TPOT_KEY_PRIVATE] = { TPOT_A_CONFIG_PRIVATE, PREFIXES,
			       TPOT_PREFIXES_MAX },
	[TPOT_KEY_BRIDGE] = { TPOT_A_CONFIG_BRIDGE, U32, INT32_MAX },
};

#define KEY_COUNT MNL_ARRAY_SIZE(keys)

struct value {
	bool send; /* goes into a set request */
	uint32_t number; /* of a list: its length */
	void *list;
};

struct tpot_config {
	struct value values[KEY_COUNT];
};

struct tpot_config *tpot_config_new(void)
{
	return calloc(1, sizeof(struct tpot_config));
}

void tpot_config_free(struct tpot_config *config)
{
	if (!config)
		return;
	for (size_t key = 0; key < KEY_COUNT; key++)
		free(config->values[key].list);
	free(config);
}

static bool has_type(enum tpot_key key, enum type type)
{
	return (size_t)key < KEY_COUNT && keys[key].type == type;
}

static bool is_number(enum tpot_key key)
{
	return (size_t)key < KEY_COUNT && keys[key].type >= U8;
}

static size_t entry_size(enum tpot_key key)
{
	return keys[key].type == PORTS ? sizeof(struct tpot_ports) :
					 sizeof(struct tpot_prefix);
}

static int put_list(struct tpot_config *config, enum tpot_key key,
		    const void *list, size_t count)
{
	void *copy = NULL;

	if (count > keys[key].max)
		return -E2BIG;
	if (count) {
		copy = calloc(count, entry_size(key));
		if (!copy)
			return -ENOMEM;
		memcpy(copy, list, count * entry_size(key));
	}
	free(config->values[key].list);
	config->values[key] = (struct value){ true, count, copy };
	return 0;
}

int tpot_config_put_prefixes(struct tpot_config *config, enum tpot_key key,
			     const struct tpot_prefix *list, size_t count)
{
	if (!has_type(key, PREFIXES) || !tpot_prefixes_are_valid(list, count))
		return -EINVAL;
	return put_list(config, key, list, count);
}

int tpot_config_put_ports(struct tpot_config *config, enum tpot_key key,
			  const struct tpot_ports *list, size_t count)
{
	if (!has_type(key, PORTS) || !tpot_ports_are_valid(list, count))
		return -EINVAL;
	return put_list(config, key, list, count);
}

int tpot_config_put_number(struct tpot_config *config, enum tpot_key key,
			   uint32_t number)
{
	if (!is_number(key) || !keys[key].max)
		return -EINVAL;
	if (number > keys[key].max)
		return -ERANGE;
	config->values[key] = (struct value){ true, number, NULL };
	return 0;
}

static const void *get_list(const struct tpot_config *config, enum tpot_key key,
			    enum type type, size_t *count)
{
	*count = 0;
	if (!has_type(key, type))
		return NULL;
	*count = config->values[key].number;
	return config->values[key].list;
}

const struct tpot_prefix *tpot_config_prefixes(const struct tpot_config *config,
					       enum tpot_key key, size_t *count)
{
	return get_list(config, key, PREFIXES, count);
}

const struct tpot_ports *tpot_config_ports(const struct tpot_config *config,
					   enum tpot_key key, size_t *count)
{
	return get_list(config, key, PORTS, count);
}

uint32_t tpot_config_number(const struct tpot_config *config, enum tpot_key key)
{
	return is_number(key) ? config->values[key].number : 0;
}

struct tpot_config *tpot_config_with_heartbeat(const struct tpot_config *config,
					       uint32_t timeout_ms)
{
	struct tpot_config *copy = tpot_config_new();

	if (!copy)
		return NULL;
	for (size_t key = 0; key < KEY_COUNT; key++) {
		const struct value *value = &config->values[key];

		if (!value->list) {
			copy->values[key] = *value;
		} else if (put_list(copy, key, value->list, value->number)) {
			tpot_config_free(copy);
			return NULL;
		}
	}
	copy->values[TPOT_KEY_HEARTBEAT].send = true;
	copy->values[TPOT_KEY_HEARTBEAT].number = timeout_ms;
	return copy;
}

static void encode_prefix(struct nlmsghdr *nlh,
			  const struct tpot_prefix *prefix)
{
	struct nlattr *nest = mnl_attr_nest_start(nlh, TPOT_A_LIST_PREFIX);

	mnl_attr_put(nlh, TPOT_A_PREFIX_ADDR, tpot_prefix_size(prefix),
		     prefix->addr);
	mnl_attr_put_u8(nlh, TPOT_A_PREFIX_LEN, prefix->len);
	mnl_attr_nest_end(nlh, nest);
}

static void encode_ports(struct nlmsghdr *nlh, const struct tpot_ports *ports)
{
	struct nlattr *nest = mnl_attr_nest_start(nlh, TPOT_A_LIST_RANGE);

	mnl_attr_put_u16(nlh, TPOT_A_RANGE_FIRST, ports->first);
	mnl_attr_put_u16(nlh, TPOT_A_RANGE_LAST, ports->last);
	mnl_attr_nest_end(nlh, nest);
}

static void encode_list(struct nlmsghdr *nlh, const struct key *key,
			const struct value *value)
{
	struct nlattr *nest = mnl_attr_nest_start(nlh, key->attr);
	const struct tpot_prefix *prefixes = value->list;
	const struct tpot_ports *ports = value->list;

	for (size_t i = 0; i < value->number; i++) {
		if (key->type == PORTS)
			encode_ports(nlh, &ports[i]);
		else
			encode_prefix(nlh, &prefixes[i]);
	}
	mnl_attr_nest_end(nlh, nest);
}

void tpot_config_encode(struct nlmsghdr *nlh, const void *config)
{
	const struct value *value =
		((const struct tpot_config *)config)->values;

	for (const struct key *key = keys; key < keys + KEY_COUNT;
	     key++, value++) {
		if (!value->send)
			continue;
		if (key->type == U8)
			mnl_attr_put_u8(nlh, key->attr, value->number);
		else if (key->type == U16)
			mnl_attr_put_u16(nlh, key->attr, value->number);
		else if (key->type == U32)
			mnl_attr_put_u32(nlh, key->attr, value->number);
		else
			encode_list(nlh, key, value);
	}
}

static void decode_prefix(const struct nlattr *nest, struct tpot_prefix *prefix)
{
	const struct nlattr *attrs[TPOT_A_PREFIX_MAX + 1];

	tpot_nl_index_nest(nest, attrs, TPOT_A_PREFIX_MAX);
	tpot_prefix_from_attr(prefix, attrs[TPOT_A_PREFIX_ADDR]);
	prefix->len = tpot_nl_number(attrs[TPOT_A_PREFIX_LEN]);
}

static void decode_ports(const struct nlattr *nest, struct tpot_ports *ports)
{
	const struct nlattr *attrs[TPOT_A_RANGE_MAX + 1];

	tpot_nl_index_nest(nest, attrs, TPOT_A_RANGE_MAX);
	ports->first = tpot_nl_number(attrs[TPOT_A_RANGE_FIRST]);
	ports->last = tpot_nl_number(attrs[TPOT_A_RANGE_LAST]);
}

static int decode_list(struct tpot_config *config, enum tpot_key key,
		       const struct nlattr *nest)
{
	union {
		struct tpot_prefix prefixes[TPOT_PREFIXES_MAX];
		struct tpot_ports ports[TPOT_PORTS_MAX];
	} list;
	const struct nlattr *entry;
	size_t count = 0;

	mnl_attr_for_each_nested(entry, nest) {
		if (count == keys[key].max)
			return -E2BIG;
		if (keys[key].type == PORTS)
			decode_ports(entry, &list.ports[count++]);
		else
			decode_prefix(entry, &list.prefixes[count++]);
	}
	return put_list(config, key, &list, count);
}

int tpot_config_decode(const struct nlmsghdr *nlh, void *config)
{
	struct value *values = ((struct tpot_config *)config)->values;
	const struct nlattr *attrs[TPOT_A_CONFIG_MAX + 1];
	int err = 0;

	tpot_nl_index(nlh, GENL_HDRLEN, attrs, TPOT_A_CONFIG_MAX);
	for (size_t key = 0; !err && key < KEY_COUNT; key++) {
		const struct nlattr *attr = attrs[keys[key].attr];

		if (!attr)
			continue;
		values[key].send = keys[key].max != 0;
		if (keys[key].type == FLAG)
			values[key].number = 1;
		else if (is_number(key))
			values[key].number = tpot_nl_number(attr);
		else
			err = decode_list(config, key, attr);
	}
	return err;
}
