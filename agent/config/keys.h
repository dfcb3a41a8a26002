/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The table of sections and keys. */
#ifndef TPOT_CONFIG_KEYS_H
#define TPOT_CONFIG_KEYS_H

#include "config/config.h"
#include "config/reader.h"
#include "config/value.h"

#define CONFIG_MAX_KEYS 32 /* in one section */

enum config_section_id {
	CONFIG_AGENT,
	CONFIG_CACHE,
	CONFIG_INTERCEPT,
	CONFIG_HTTPS,
	CONFIG_PROXY,
	CONFIG_SPREAD,
	CONFIG_SITE,
	CONFIG_RULE,
	CONFIG_PROFILE,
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
	unsigned int *given; /* a row of the next */
	unsigned int lines[CONFIG_SECTION_COUNT][CONFIG_MAX_KEYS];
	/* A section with no name may be opened once in each file. */
	unsigned int opened_on[CONFIG_SECTION_COUNT];
	bool is_in_profiles;
	bool reads_files;
};

/* These return false, after config_fail(), if the config must not be used. */

/* finish.c. For the open section as a whole, once it has its defaults. */
bool config_finish_keys(struct config_draft *draft);
/* For the ports of all sections together. */
bool config_finish_ports(struct config_draft *draft);

/* review.c */
bool config_review(const struct config *config, struct config_reader *reader);

/* credentials.c */
bool config_load_credentials(struct config *config,
			     struct config_reader *reader);
void config_free_credentials(struct config *config);

/* match.c. Once all the rules have been read. */
void config_index_rules(struct config *config);
/* For other sets of such patterns. */
void config_add_pattern(struct globs *globs, struct str pattern,
			uint32_t value);
uint32_t config_match(const struct globs *globs, const struct http_url *url);

/* applied.c. Fills in @config->mirror, and adds the profiles' rules as text. */
void config_apply_profiles(struct config *config, struct buf *rules);
/* Gives each site, and each rule of a profile, its account in ledger.h. */
void config_open_accounts(struct config *config);
void config_free_mirror(struct config_mirror *mirror);

struct config_section_type {
	const char *name;
	const struct config_key *keys; /* up to one with no name */
	size_t offset; /* in struct config; of a pointer, if it is named */
	size_t count_offset;
	size_t size;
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

/* The valid name that is fewest edits away, or NULL if none is near. */
const char *config_nearest_key(enum config_section_id id, const char *name);
const char *config_nearest_section(const char *name);

#endif
