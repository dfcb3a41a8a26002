/* SPDX-License-Identifier: GPL-2.0 */
/* The table of sections and keys, and the types of their values. */
#ifndef TPOT_CONFIG_KEYS_H
#define TPOT_CONFIG_KEYS_H

#include "config.h"
#include "reader.h"

#define CONFIG_MAX_KEYS 32 /* in one section */
#define CONFIG_WHY_MAX 256

struct config_key;

/* A value on its way in. */
struct config_value {
	const struct config_key *key;
	char *text; /* a parser may change it */
	const char *culprit; /* the part of the text that is being parsed */
	char why[CONFIG_WHY_MAX];
};

/* Records why a value is refused. Returns false. */
bool config_refuse(struct config_value *value, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* @field is the member of the section's struct that holds the value. */
struct config_type {
	bool (*parse)(struct config_value *value, void *field);
	void (*print)(const void *field, FILE *out);
	void (*release)(void *field); /* optional */
	bool (*is_unset)(const void *field); /* optional; if so, not printed */
};

/* scalars.c */
extern const struct config_type config_type_bool;
extern const struct config_type config_type_count;
extern const struct config_type config_type_duration;
extern const struct config_type config_type_host;
extern const struct config_type config_type_interval; /* or "off", for 0 */
extern const struct config_type config_type_link; /* a network interface */
extern const struct config_type config_type_name;
extern const struct config_type config_type_path;
extern const struct config_type config_type_path_or_off;
extern const struct config_type config_type_rate; /* bits a second */
extern const struct config_type config_type_size;
extern const struct config_type config_type_workers;

/* Is it "off", in any of its spellings? */
bool config_is_off(const char *text);

/* Prints text so that it reads back the same. */
void config_print_quoted(const char *text, FILE *out);

/* choices.c */
extern const struct config_type config_type_goal;
extern const struct config_type config_type_log_format;
extern const struct config_type config_type_mechanism;
extern const struct config_type config_type_role;
extern const struct config_type config_type_rule_key;

/* lists.c */
extern const struct config_type config_type_addresses;
extern const struct config_type config_type_ports;
extern const struct config_type config_type_prefixes;

struct config_item_type {
	size_t size;
	bool (*parse)(struct config_value *value, char *text, void *item);
	bool plain; /* equal items have equal bytes; a repeated one counts once */
};

/* Returns the array, which the caller owns even if @value->why is then set. */
void *config_parse_list(struct config_value *value,
			const struct config_item_type *type, size_t *count);
void config_print_item(size_t index, const char *text, FILE *out);

/* hosts.c */
extern const struct config_type config_type_address; /* with no port */
extern const struct config_type config_type_endpoint;
extern const struct config_type config_type_patterns;
extern const struct config_type config_type_sockaddr; /* or "off" */
extern const struct config_type config_type_sockaddrs;
extern const struct config_type config_type_url_paths;
extern const struct config_type config_type_urls;

/* neighbours.c */
extern const struct config_type config_type_members;
extern const struct config_type config_type_siblings;

/* Is it a DNS name, an IPv4 address or an IPv6 address in brackets? */
bool config_is_host(const char *text);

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

#define KEY(section, key, member, kind, ...)                         \
	{                                                            \
		.name = (key), .type = &config_type_##kind,          \
		.offset = offsetof(struct config_##section, member), \
		__VA_ARGS__                                          \
	}

enum config_section_id {
	CONFIG_AGENT,
	CONFIG_CACHE,
	CONFIG_INTERCEPT,
	CONFIG_PROXY,
	CONFIG_SPREAD,
	CONFIG_SITE,
	CONFIG_RULE,
	CONFIG_CLUSTER,
	CONFIG_ICP,
	CONFIG_MIRRORS,
	CONFIG_SHARE,
	CONFIG_MULTICAST,
	CONFIG_BROADCAST,
	CONFIG_SECTION_COUNT,
};

/* A config that is being read. */
struct config_draft {
	struct config_reader reader; /* first, for the callbacks */
	struct config *config;
	/* The open section, and the line on which it gave each of its keys. */
	struct config_section *section;
	enum config_section_id id;
	unsigned int given[CONFIG_MAX_KEYS];
};

/* Where the open section gave that key, or 0. */
unsigned int config_line_of(const struct config_draft *draft, const char *key);

/* Refuses the file if @key is given, unless what it @needs @is_met. */
bool config_key_needs(struct config_draft *draft, const char *key, bool is_met,
		      const char *needs);

/* review.c. Returns false, after config_fail(), if it must not be used. */
bool config_review(const struct config *config, struct config_reader *reader);

/* match.c. Once all the rules have been read. */
void config_index_rules(struct config *config);

struct config_section_type {
	const char *name;
	const struct config_key *keys; /* up to one with no name */
	size_t offset; /* in struct config; of a pointer, if it is named */
	size_t count_offset;
	size_t size;
	/* Optional. Checks the open section as a whole, with its defaults. */
	bool (*finish)(struct config_draft *draft);
	bool named; /* [site NAME]; it may then come many times */
	bool always; /* its defaults are in force when it is absent */
	bool needs_restart; /* to add it, remove it or change any of it */
};

extern const struct config_section_type config_sections[CONFIG_SECTION_COUNT];

/* The @index'th section of a kind, or NULL past the last. */
struct config_section *config_section_at(const struct config *config,
					 enum config_section_id id,
					 size_t index);

/* names.c. Makes the @index'th section of a kind known by its name. */
void config_index_name(struct config *config, enum config_section_id id,
		       size_t index);

/* NULL if there is none. @name matters only for a kind that takes one. */
struct config_section *config_section_named(const struct config *config,
					    enum config_section_id id,
					    const char *name);

static inline void *config_field(const struct config_section *section,
				 const struct config_key *key)
{
	return (char *)section + key->offset;
}

/* NULL if there is none. */
const struct config_key *config_key_find(enum config_section_id id,
					 const char *name);

/* The valid name that is fewest edits away. */
const char *config_nearest_key(enum config_section_id id, const char *name);
const char *config_nearest_section(const char *name);

#endif
