// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl set KEY VALUE... */

#include <string.h>

#include "keys.h"

/* The items after one key, however they were split into words. */
struct items {
	char *item[TPOT_PREFIXES_MAX];
	size_t count;
};

static int bad_value(const struct key *key, const char *value, const char *why)
{
	return text_fail(EXIT_USAGE, "%s '%s': %s", key->name, value, why);
}

static int too_many(const struct key *key)
{
	if (key->type == KEY_PORTS)
		return text_fail(
			EXIT_USAGE,
			"%s takes at most %d entries; merge some into ranges",
			key->name, TPOT_PORTS_MAX);
	if (key->type == KEY_PREFIXES)
		return text_fail(
			EXIT_USAGE,
			"%s takes at most %d entries; merge some into shorter prefixes",
			key->name, TPOT_PREFIXES_MAX);
	if (key->type == KEY_ADDRESSES)
		return text_fail(
			EXIT_USAGE,
			"%s takes one IPv4 and one IPv6 address at most",
			key->name);
	return text_fail(EXIT_USAGE, "%s takes one value", key->name);
}

static int stored(const struct key *key, int err)
{
	if (err == -E2BIG)
		return too_many(key);
	return err ? text_fail(EXIT_FAILURE,
			       "%s; check the value, and try again",
			       strerror(-err)) :
		     0;
}

static int put_ports(struct tpot_config *config, const struct key *key,
		     const struct items *items)
{
	struct tpot_ports list[ARRAY_SIZE(items->item)];
	const char *why;

	for (size_t i = 0; i < items->count; i++) {
		if (tpot_ports_parse(items->item[i], &list[i], &why))
			return bad_value(key, items->item[i], why);
	}
	return stored(key, tpot_config_put_ports(config, key->id, list,
						 items->count));
}

static int put_prefixes(struct tpot_config *config, const struct key *key,
			const struct items *items)
{
	struct tpot_prefix list[ARRAY_SIZE(items->item)];
	const char *why;

	for (size_t i = 0; i < items->count; i++) {
		if (tpot_prefix_parse(items->item[i], &list[i], &why))
			return bad_value(key, items->item[i], why);
		if (key->type != KEY_ADDRESSES)
			continue;
		if (list[i].len != (list[i].family == AF_INET ? 32 : 128))
			return bad_value(key, items->item[i],
					 "give one address, not a prefix");
		if (i && list[i].family == list[i - 1].family)
			return too_many(key);
	}
	return stored(key, tpot_config_put_prefixes(config, key->id, list,
						    items->count));
}

/* Returns what is wrong with @text, or NULL. */
static const char *parse_scalar(enum key_type type, const char *text,
				uint64_t *number)
{
	if (type == KEY_SWITCH) {
		*number = !strcmp(text, "on");
		return *number || !strcmp(text, "off") ? NULL : "say on or off";
	}
	if (type == KEY_PORT)
		return text_number(text, UINT16_MAX, number) && *number ?
			       NULL :
			       "a port is a number from 1 to 65535";
	if (!text_number(text, UINT32_MAX, number) || !*number || *number % 2)
		return "a mark is an even 32-bit number above zero, such as 0x1050";
	return NULL;
}

static int put_scalar(struct tpot_config *config, const struct key *key,
		      const struct items *items)
{
	uint64_t number = 0;
	const char *why;

	if (items->count > 1)
		return too_many(key);
	why = items->count ? parse_scalar(key->type, items->item[0], &number) :
			     NULL;
	if (why)
		return bad_value(key, items->item[0], why);
	return stored(key, tpot_config_put_number(config, key->id, number));
}

static int put(struct tpot_config *config, const struct key *key,
	       struct items *items)
{
	if (!items->count)
		return text_fail(
			EXIT_USAGE,
			"usage: tpotctl set %s %s, or none to clear it",
			key->name, key_operand(key));
	if (items->count == 1 && !strcmp(items->item[0], "none"))
		items->count = 0;

	if (key->type == KEY_PORTS)
		return put_ports(config, key, items);
	if (key->type == KEY_PREFIXES || key->type == KEY_ADDRESSES)
		return put_prefixes(config, key, items);
	return put_scalar(config, key, items);
}

/* Cuts @word up in place. Returns false if there are too many items. */
static bool split(char *word, struct items *items)
{
	for (char *item; (item = strsep(&word, ", \t\n"));) {
		if (!*item)
			continue;
		if (items->count == ARRAY_SIZE(items->item))
			return false;
		items->item[items->count++] = item;
	}
	return true;
}

/* No value looks like this, so it is a key or a mistyped one. */
static bool is_name(const char *word)
{
	return *word && !word[strspn(word, "abcdefghijklmnopqrstuvwxyz-")] &&
	       strcmp(word, "none") != 0 && strcmp(word, "on") != 0 &&
	       strcmp(word, "off") != 0;
}

static int parse(struct tpot_config *config, char **word)
{
	uint32_t seen = 0;
	int status = 0;

	while (!status && *word) {
		const struct key *key = key_find(*word);
		struct items items = { .count = 0 };

		if (!key)
			return text_fail(
				EXIT_USAGE,
				"there is no key '%s'; 'tpotctl --help' lists them",
				*word);
		if (seen & 1U << key->id)
			return text_fail(
				EXIT_USAGE,
				"%s is given twice; put all its values in one list",
				key->name);
		seen |= 1U << key->id;

		for (word++; *word && !key_find(*word); word++) {
			if (items.count && is_name(*word))
				break;
			if (!split(*word, &items))
				return too_many(key);
		}
		status = put(config, key, &items);
	}
	return status;
}

int cmd_set(const struct ctl *ctl)
{
	struct tpot_config *config;
	int status, err;

	if (!ctl->argc)
		return text_fail(
			EXIT_USAGE,
			"usage: tpotctl set KEY VALUE...; 'tpotctl --help' lists the keys");

	config = must(tpot_config_new());
	status = parse(config, ctl->argv);
	err = status ? 0 : tpot_config_set(ctl->module, config);
	tpot_config_free(config);
	return err ? module_fail(ctl, err) : status;
}
