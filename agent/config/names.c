// SPDX-License-Identifier: GPL-2.0-or-later
/* Finds a section by its name, in a hash table with open addressing. */

#include <string.h>
#include <xxhash.h>

#include "config/config.h"
#include "config/keys.h"

/*
 * The slot for that section, or the free one where it would go. Only the file
 * fills the table, so the hash needs no key.
 */
static size_t find_slot(const struct config *config, enum config_section_id id,
			struct str name)
{
	size_t at = XXH3_64bits(name.p, name.len) + id;

	for (;; at++) {
		const struct config_name *slot =
			&config->names[at % CONFIG_NAME_SLOTS];
		const struct config_section *section;

		if (!slot->number)
			break;
		if (slot->id != id)
			continue;
		section = config_section_at(config, id, slot->number - 1);
		if (str_equal(name, str_from(section->name)))
			break;
	}
	return at % CONFIG_NAME_SLOTS;
}

void config_index_name(struct config *config, enum config_section_id id,
		       size_t index)
{
	struct str name = str_from(config_section_at(config, id, index)->name);

	config->names[find_slot(config, id, name)] =
		(struct config_name){ id, index + 1 };
}

static struct config_section *find(const struct config *config,
				   enum config_section_id id, struct str name)
{
	size_t number = config->names[find_slot(config, id, name)].number;

	return number ? config_section_at(config, id, number - 1) : NULL;
}

struct config_section *config_section_named(const struct config *config,
					    enum config_section_id id,
					    const char *name)
{
	return config_sections[id].named ? find(config, id, str_from(name)) :
					   config_section_at(config, id, 0);
}

const struct config_site *config_site_named(const struct config *config,
					    struct str name)
{
	return (const void *)find(config, CONFIG_SITE, name);
}
