// SPDX-License-Identifier: GPL-2.0-or-later

#include <string.h>

#include "keys.h"

static const struct key keys[] = {
	{ "offer", TPOT_KEY_OFFER, KEY_PORTS,
	  "add offers to local connections to these ports" },
	{ "gateway", TPOT_KEY_GATEWAY, KEY_PREFIXES,
	  "add offers to forwarded connections from these hosts" },
	{ "mark", TPOT_KEY_MARK, KEY_MARK,
	  "add offers to sockets with this even mark, on any port" },
	{ "ports", TPOT_KEY_PORTS, KEY_PORTS,
	  "intercept offered connections to these ports" },
	{ "listener", TPOT_KEY_LISTENER, KEY_PORT,
	  "the transparent listener for intercepted connections" },
	{ "address", TPOT_KEY_ADDRESS, KEY_ADDRESSES,
	  "this host's tunnel endpoint; one IPv4, one IPv6" },
	{ "peers", TPOT_KEY_PEERS, KEY_PREFIXES,
	  "the only hosts to accept offers from and tunnel with" },
	{ "bypass", TPOT_KEY_BYPASS, KEY_PREFIXES,
	  "destinations that are never intercepted" },
	{ "private", TPOT_KEY_PRIVATE, KEY_PREFIXES,
	  "private or on-link destinations that may be intercepted" },
	{ "invisible", TPOT_KEY_INVISIBLE, KEY_SWITCH,
	  "forward new connections instead of intercepting them" },
	{ "udp-port", TPOT_KEY_UDP_PORT, KEY_PORT,
	  "the UDP tunnel's port, the same on all nodes (5450)" },
};

const struct key *key_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		if (!strcmp(keys[i].name, name))
			return &keys[i];
	}
	return NULL;
}

const char *key_operand(const struct key *key)
{
	static const char *const operands[] = {
		[KEY_PORTS] = "PORTS",	       [KEY_PREFIXES] = "PREFIXES",
		[KEY_ADDRESSES] = "ADDRESSES", [KEY_PORT] = "PORT",
		[KEY_SWITCH] = "on|off",       [KEY_MARK] = "NUMBER",
	};

	return operands[key->type];
}

void keys_print_help(int column)
{
	for (const struct key *key = keys; key < keys + ARRAY_SIZE(keys);
	     key++) {
		int len = printf("  %s %s", key->name, key_operand(key));

		printf("%*s%s\n", column - len, "", key->help);
	}
}

static json_t *list_to_json(const struct tpot_config *config,
			    const struct key *key)
{
	const struct tpot_prefix *prefixes;
	const struct tpot_ports *ports;
	json_t *list = must(json_array());
	char text[TPOT_STRLEN];
	size_t count;

	/* Of the two, the one that is not this key's type is empty. */
	ports = tpot_config_ports(config, key->id, &count);
	for (size_t i = 0; i < count; i++) {
		tpot_ports_format(&ports[i], text);
		json_array_append_new(list, json_string(text));
	}
	prefixes = tpot_config_prefixes(config, key->id, &count);
	for (size_t i = 0; i < count; i++) {
		tpot_prefix_format(&prefixes[i], text);
		json_array_append_new(list, json_string(text));
	}
	return list;
}

json_t *keys_to_json(const struct tpot_config *config)
{
	json_t *object = must(json_object());

	for (const struct key *key = keys; key < keys + ARRAY_SIZE(keys);
	     key++) {
		uint32_t number = tpot_config_number(config, key->id);
		json_t *list = list_to_json(config, key);

		if (json_array_size(list))
			json_object_set(object, key->name, list);
		else if (number && key->type == KEY_SWITCH)
			json_object_set_new(object, key->name, json_true());
		else if (number)
			json_object_set_new(object, key->name,
					    json_integer(number));
		json_decref(list);
	}
	return object;
}
