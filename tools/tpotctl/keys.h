/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The module's keys by name: one table for set, show and the help. */
#ifndef TPOTCTL_KEYS_H
#define TPOTCTL_KEYS_H

#include "ctl.h"

enum key_type {
	KEY_PORTS,
	KEY_PREFIXES,
	KEY_ADDRESSES,
	KEY_PORT,
	KEY_SWITCH,
	KEY_MARK,
};

struct key {
	const char *name;
	enum tpot_key id;
	enum key_type type;
	const char *help;
};

/* Returns NULL if there is no such key. */
const struct key *key_find(const char *name);

/* What the key's value looks like, such as "PORTS". */
const char *key_operand(const struct key *key);

void keys_print_help(int column);

/* Returns an object of the keys that are set. */
json_t *keys_to_json(const struct tpot_config *config);

#endif /* TPOTCTL_KEYS_H */
