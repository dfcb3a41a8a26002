// SPDX-License-Identifier: GPL-2.0-or-later
/* Settings as text: to show them, and to tell whether they have changed. */
#include <string.h>

#include "base/alloc.h"
#include "config/config.h"
#include "config/keys.h"
#include "config/value.h"

static bool in_force(const struct config *config, const struct config_key *key,
		     const void *field)
{
	if (field == &config->agent.origin_timeout_ms)
		return config->agent.origin_timeout_given;
	if (field == &config->spread.children)
		return config->spread.children_given;
	if (field == &config->https.decrypt)
		return config->https.decrypt_given;
	if (value_is_unset(key->type, field))
		return key->fallback && key->type != &config_type_sockaddrs &&
		       strcmp(key->fallback, "none") != 0;
	return field != &config->cache.disk || config->cache.directory;
}

static void print_section(const struct config *config,
			  const struct config_section *section,
			  const struct config_section_type *type, FILE *out)
{
	fprintf(out, "%s[%s%s%s]\n", type == config_sections ? "" : "\n",
		type->name, type->named ? " " : "",
		type->named ? section->name : "");
	for (const struct config_key *key = type->keys; key->name; key++) {
		if (!in_force(config, key, config_field(section, key)))
			continue;
		fprintf(out, "%s = ", key->name);
		value_print(key->type, config_field(section, key), out);
		fputc('\n', out);
	}
}

void config_print(const struct config *config, FILE *out)
{
	const struct config_section *section;

	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		const struct config_section_type *type = &config_sections[id];

		for (size_t i = 0; (section = config_section_at(config, id, i));
		     i++)
			if (section->present || type->always)
				print_section(config, section, type, out);
	}
}

/* The caller frees the text. */
static char *text_of(const struct config_section *section,
		     const struct config_key *key)
{
	char *text = NULL;
	size_t len;
	FILE *out = must_have(open_memstream(&text, &len));

	if (!value_is_unset(key->type, config_field(section, key)))
		value_print(key->type, config_field(section, key), out);
	fclose(out);
	return must_have(text);
}

static bool differs(const struct config_section *a,
		    const struct config_section *b,
		    const struct config_key *key)
{
	char *one = text_of(a, key), *other = text_of(b, key);
	bool is_same = !strcmp(one, other);

	free(one);
	free(other);
	return !is_same;
}

struct comparison {
	const struct config_section_type *type;
	void (*tell)(const char *setting, void *arg);
	void *arg;
};

static void report(const struct comparison *comparison, const char *key)
{
	char text[CONFIG_ERROR_MAX];

	snprintf(text, sizeof(text), "[%s]%s%s", comparison->type->name,
		 *key ? " " : "", key);
	comparison->tell(text, comparison->arg);
}

static void compare(const struct comparison *comparison,
		    const struct config_section *old,
		    const struct config_section *new)
{
	const struct config_section_type *type = comparison->type;

	if (type->needs_restart && old->present != new->present) {
		report(comparison, "");
		return;
	}
	for (const struct config_key *key = type->keys; key->name; key++)
		if ((key->needs_restart || type->needs_restart) &&
		    differs(old, new, key))
			report(comparison, key->name);
}

/* A reload can change all of a section that has a name. */
void config_compare(const struct config *old, const struct config *new,
		    void (*tell)(const char *setting, void *arg), void *arg)
{
	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		struct comparison each = { &config_sections[id], tell, arg };

		if (!each.type->named)
			compare(&each, config_section_at(old, id, 0),
				config_section_at(new, id, 0));
	}
}
