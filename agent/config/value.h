/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A key's value: its type, and how it is parsed, printed and freed. */
#ifndef TPOT_CONFIG_VALUE_H
#define TPOT_CONFIG_VALUE_H

#include <stdio.h>

#include "base/util.h"

#define CONFIG_WHY_MAX 256

struct config_key {
	const char *name;
	const struct config_type *type;
	size_t offset;
	const char *fallback; /* the default, as it would be written */
	uint64_t min; /* of a number, or of a list's length */
	uint64_t max;
	bool required;
	bool needs_restart;
};

/* A value on its way in. */
struct config_value {
	const struct config_key *key;
	char *text; /* a parser may change it */
	const char *culprit; /* the part of the text that is being parsed */
	char why[CONFIG_WHY_MAX];
};

/*
 * @field is the member of the section's struct that holds the value. With an
 * @item_size the value is a list, and @field is one of its items. An item that
 * needs no @release counts once if it is repeated.
 */
struct config_type {
	bool (*parse)(struct config_value *value, void *field);
	void (*print)(const void *field, FILE *out);
	void (*release)(void *field); /* optional */
	bool (*is_unset)(const void *field); /* optional; if so, not printed */
	size_t item_size;
	bool lists_hosts; /* so an item may be a file of them */
	/* Optional. Sees a list's text before it is split, and may refuse it. */
	bool (*screen)(struct config_value *value);
	/* Optional. An item for which this holds with an earlier one is refused. */
	bool (*repeats)(const void *item, const void *earlier);
};

/* After a failure @field may still need to be released. */
bool value_parse(const struct config_type *type, struct config_value *value,
		 void *field);
void value_print(const struct config_type *type, const void *field, FILE *out);
void value_release(const struct config_type *type, void *field);
bool value_is_unset(const struct config_type *type, const void *field);

/* Records why a value is refused. Returns false. */
__printf(2, 3) bool config_refuse(struct config_value *value,
				  const char *format, ...);

/* For a @field that is a char *. It is printed so as to read back the same. */
bool string_parse(struct config_value *value, void *field);
void string_print(const void *field, FILE *out);
void string_release(void *field);
bool string_is_unset(const void *field);

#define CONFIG_STRING(parser, ...)                                      \
	{                                                               \
		.parse = (parser), .print = string_print,               \
		.release = string_release, .is_unset = string_is_unset, \
		__VA_ARGS__                                             \
	}

/* scalars.c */
extern const struct config_type config_type_bool;
extern const struct config_type config_type_count;
extern const struct config_type config_type_duration;
extern const struct config_type config_type_field_names;
extern const struct config_type config_type_interval; /* or "off", for 0 */
extern const struct config_type config_type_link; /* a network interface */
extern const struct config_type config_type_name;
extern const struct config_type config_type_path;
extern const struct config_type config_type_path_or_off;
extern const struct config_type config_type_paths;
extern const struct config_type config_type_rate; /* bits a second */
extern const struct config_type config_type_size;
extern const struct config_type config_type_workers;

/* Is it "off", in any of its spellings? */
bool config_is_off(const char *text);

/* choices.c */
extern const struct config_type config_type_check;
extern const struct config_type config_type_digest;
extern const struct config_type config_type_goal;
extern const struct config_type config_type_log_format;
extern const struct config_type config_type_mechanism;
extern const struct config_type config_type_role;
extern const struct config_type config_type_rule_key;

/* prefixes.c */
extern const struct config_type config_type_addresses;
extern const struct config_type config_type_ports;
extern const struct config_type config_type_prefixes;

/* hosts.c */
extern const struct config_type config_type_address; /* with no port */
extern const struct config_type config_type_endpoint;
extern const struct config_type config_type_host;
extern const struct config_type config_type_patterns;
extern const struct config_type config_type_sockaddr; /* or "off" */
extern const struct config_type config_type_sockaddrs;
extern const struct config_type config_type_url_paths;
extern const struct config_type config_type_urls;

/* Is it a DNS name, an IPv4 address or an IPv6 address in brackets? */
bool config_is_host(const char *text);

/* backends.c */
extern const struct config_type config_type_backends;

/* credentials.c */
extern const struct config_type config_type_identities; /* by their names */
extern const struct config_type config_type_opened; /* profiles and hosts */

/* applied.c */
extern const struct config_type config_type_bases; /* hosts, with any path */
extern const struct config_type config_type_profiles;

/* parents.c */
extern const struct config_type config_type_bypasses;
extern const struct config_type config_type_parents;

/* neighbours.c */
extern const struct config_type config_type_members;
extern const struct config_type config_type_siblings;

#endif
