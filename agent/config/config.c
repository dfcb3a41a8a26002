// SPDX-License-Identifier: GPL-2.0
/* Builds a struct config from the reader's sections and keys, and prints it. */

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "keys.h"
#include "reader.h"

#define MAX_NAMED_SECTIONS 4096 /* of each kind */
#define MAX_RULE_NAME 64

struct builder {
	struct config_reader reader; /* first, for the callbacks */
	struct config *config;
	/* The open section, and the line on which it gave each of its keys. */
	struct config_section *section;
	enum config_section_id id;
	unsigned int given[CONFIG_MAX_KEYS];
};

static void *field_of(const struct config_section *section,
		      const struct config_key *key)
{
	return (char *)section + key->offset;
}

static unsigned int *given_at(struct builder *b, const struct config_key *key)
{
	return &b->given[key - config_sections[b->id].keys];
}

static unsigned int line_of(struct builder *b, const char *name)
{
	return *given_at(b, config_key_find(b->id, name));
}

static bool set_value(struct builder *b, const struct config_key *key,
		      char *text)
{
	struct config_value value = { .key = key };

	value.text = config_unquote(text);
	value.culprit = value.text;
	if (!value.text[strspn(value.text, " \t")])
		return config_fail(&b->reader, "'%s' has no value", key->name);
	if (key->type->parse(&value, field_of(b->section, key)))
		return true;
	return config_fail(&b->reader, "%s: '%.120s': %s", key->name,
			   value.culprit, value.why);
}

static bool unknown_key(struct builder *b, const char *name)
{
	const char *here = config_sections[b->id].name;
	const char *nearest = config_nearest_key(b->id, name);

	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		const struct config_key *key = config_key_find(id, name);

		if (key && key->type)
			return config_fail(
				&b->reader,
				"'%s' belongs in [%s]; the nearest key in [%s] is '%s'",
				name, config_sections[id].name, here, nearest);
	}
	return config_fail(&b->reader,
			   "unknown key '%.80s' in [%s]; did you mean '%s'?",
			   name, here, nearest);
}

static bool on_key(struct config_reader *reader, char *name, char *text)
{
	struct builder *b = (struct builder *)reader;
	const struct config_key *key;

	name = config_lower(config_unquote(name));
	if (!b->section)
		return config_fail(reader, "'%.80s' comes before any [section]",
				   name);
	key = config_key_find(b->id, name);
	if (!key)
		return unknown_key(b, name);
	if (!key->type)
		return config_fail(
			reader, "'%s' is not supported in this version", name);
	if (*given_at(b, key))
		return config_fail(reader,
				   "'%s' is given twice; first on line %u",
				   name, *given_at(b, key));
	*given_at(b, key) = reader->line;
	return set_value(b, key, text);
}

static bool finish_agent(struct builder *b)
{
	struct config_agent *agent = &b->config->agent;
	char host[HOST_NAME_MAX + 1] = "";

	agent->control_given = line_of(b, "control");
	if (agent->name)
		return true;
	gethostname(host, sizeof(host) - 1);
	agent->name = strdup(config_is_name(host) ? host : "tpot");
	return agent->name || config_fail(&b->reader, "out of memory");
}

static bool finish_cache(struct builder *b)
{
	if (b->config->cache.directory || !line_of(b, "disk"))
		return true;
	b->reader.line = line_of(b, "disk");
	return config_fail(&b->reader, "'disk' needs a 'directory' to fill");
}

static bool finish_site(struct builder *b)
{
	const struct config_site *site = (const void *)b->section;
	const char *key = site->watch ? "watch" : "poll";

	if (site->publish || (!site->watch && !site->poll_ms))
		return true;
	b->reader.line = line_of(b, key);
	return config_fail(&b->reader, "'%s' needs 'publish = yes'", key);
}

static bool finish_rule(struct builder *b)
{
	if (line_of(b, "key") || line_of(b, "immutable"))
		return true;
	return config_fail(&b->reader, "[rule %s] needs 'key' or 'immutable'",
			   b->section->name);
}

static bool set_default(struct builder *b, const struct config_key *key)
{
	char text[64];

	if (key->required)
		return config_fail(&b->reader, "[%s %s] needs '%s'",
				   config_sections[b->id].name,
				   b->section->name, key->name);
	if (!key->fallback)
		return true;
	snprintf(text, sizeof(text), "%s", key->fallback);
	return set_value(b, key, text);
}

/* Fills in the open section's defaults, and checks its keys as a whole. */
static bool finish_section(struct builder *b)
{
	static bool (*const finishers[CONFIG_SECTION_COUNT])(struct builder *
							     b) = {
		[CONFIG_AGENT] = finish_agent,
		[CONFIG_CACHE] = finish_cache,
		[CONFIG_SITE] = finish_site,
		[CONFIG_RULE] = finish_rule,
	};
	unsigned int line = b->reader.line;
	const struct config_key *key;

	if (!b->section)
		return true;
	b->reader.line = b->section->line;
	for (key = config_sections[b->id].keys; key->name; key++)
		if (!*given_at(b, key) && !set_default(b, key))
			return false;
	if (finishers[b->id] && !finishers[b->id](b))
		return false;
	b->reader.line = line;
	b->section = NULL;
	memset(b->given, 0, sizeof(b->given));
	return true;
}

static bool check_name(struct builder *b, char *name)
{
	const struct config_section_type *type = &config_sections[b->id];
	size_t len = strlen(name);

	if (!type->named)
		return !len || config_fail(&b->reader, "[%s] takes no name",
					   type->name);
	if (!len)
		return config_fail(&b->reader, "this needs a name: [%s NAME]",
				   type->name);
	if (b->id == CONFIG_RULE)
		return (config_is_name(name) && len <= MAX_RULE_NAME) ||
		       config_fail(
			       &b->reader,
			       "a rule's name is up to %d letters, digits, '.', '-' and '_'",
			       MAX_RULE_NAME);

	if (len > 1 && name[len - 1] == '.' && name[len - 2] != '.')
		name[len - 1] = '\0';
	if (!strcmp(name, "*") ||
	    config_is_host(strncmp(name, "*.", 2) ? name : name + 2))
		return true;
	return config_fail(
		&b->reader,
		"'%.120s' is not a site's name: give a host with no port, *.SUFFIX or *",
		name);
}

/* Returns the array with a zeroed item at its end, or NULL. */
static void *grow(void *items, size_t *count, size_t size)
{
	char *grown = reallocarray(items, *count + 1, size);

	if (grown)
		memset(grown + (*count)++ * size, 0, size);
	return grown;
}

static bool add_named(struct builder *b, const char *name, size_t index)
{
	struct config *c = b->config;
	void *items;

	if (index == MAX_NAMED_SECTIONS)
		return config_fail(&b->reader, "more than %d [%s] sections",
				   MAX_NAMED_SECTIONS,
				   config_sections[b->id].name);
	if (b->id == CONFIG_SITE) {
		items = grow(c->sites, &c->site_count, sizeof(*c->sites));
		c->sites = items ? items : c->sites;
	} else {
		items = grow(c->rules, &c->rule_count, sizeof(*c->rules));
		c->rules = items ? items : c->rules;
	}
	if (items) {
		b->section = config_section_at(c, b->id, index);
		b->section->name = strdup(name);
	}
	return (items && b->section->name) ||
	       config_fail(&b->reader, "out of memory");
}

static bool open_section(struct builder *b, const char *name)
{
	const struct config_section_type *type = &config_sections[b->id];
	struct config_section *other;
	size_t i;

	for (i = 0; (other = config_section_at(b->config, b->id, i)); i++)
		if (other->present &&
		    (!type->named || !strcmp(other->name, name)))
			return config_fail(
				&b->reader,
				"[%s%s%s] is given twice; first on line %u",
				type->name, *name ? " " : "", name,
				other->line);
	if (!type->named)
		b->section = config_section_at(b->config, b->id, 0);
	else if (!add_named(b, name, i))
		return false;
	b->section->present = true;
	b->section->line = b->reader.line;
	return true;
}

static bool on_section(struct config_reader *reader, char *header)
{
	struct builder *b = (struct builder *)reader;
	char *name = config_lower(header) + strcspn(header, " \t");

	if (*name)
		*name++ = '\0';
	name = config_unquote(name);
	if (!finish_section(b))
		return false;

	for (b->id = 0; b->id < CONFIG_SECTION_COUNT; b->id++)
		if (!strcmp(header, config_sections[b->id].name))
			return check_name(b, name) && open_section(b, name);
	for (size_t i = 0; config_reserved_sections[i]; i++)
		if (!strcmp(header, config_reserved_sections[i]))
			return config_fail(
				reader, "[%s] is not supported in this version",
				header);
	return config_fail(reader,
			   "unknown section [%.80s]; did you mean [%s]?",
			   header, config_nearest_section(header));
}

static bool share_address(const struct config_sockaddrs *a,
			  const struct config_sockaddrs *b)
{
	for (size_t i = 0; i < a->count; i++)
		for (size_t j = 0; j < b->count; j++)
			if (config_sockaddr_equal(&a->items[i], &b->items[j]))
				return true;
	return false;
}

static bool finish_file(struct builder *b)
{
	const struct config *config = b->config;

	if (!finish_section(b))
		return false;
	for (b->id = 0; b->id < CONFIG_SECTION_COUNT; b->id++) {
		struct config_section *section;

		section = config_section_at(config, b->id, 0);
		if (!config_sections[b->id].always || section->present)
			continue;
		b->section = section;
		if (!finish_section(b))
			return false;
	}
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];

		b->reader.line = site->section.line;
		if (share_address(&site->listen, &config->proxy.listen))
			return config_fail(
				&b->reader,
				"[site %s] listens on the same address as [proxy] on line %u",
				site->section.name, config->proxy.section.line);
	}
	return true;
}

struct config *config_parse(const char *path, const char *text, size_t len,
			    char error[CONFIG_ERROR_MAX])
{
	struct builder b = {
		.reader = { path, error, 0, on_section, on_key },
		.config = calloc(1, sizeof(*b.config)),
	};

	error[0] = '\0';
	if (!b.config)
		config_fail(&b.reader, "out of memory");
	else if (config_read(&b.reader, text, len) && finish_file(&b))
		return b.config;
	config_free(b.config);
	return NULL;
}

struct config *config_load(const char *path, char error[CONFIG_ERROR_MAX])
{
	struct config_reader reader = { .path = path, .error = error };
	char *text = malloc(CONFIG_MAX_FILE + 1);
	FILE *file = text ? fopen(path, "re") : NULL;
	struct config *config = NULL;
	size_t len = 0;

	error[0] = '\0';
	if (file)
		len = fread(text, 1, CONFIG_MAX_FILE + 1, file);
	if (!file || ferror(file))
		config_fail(&reader, "can't read it: %s", strerror(errno));
	else
		config = config_parse(path, text, len, error);
	if (file)
		fclose(file);
	free(text);
	return config;
}

static void release_section(struct config_section *section,
			    const struct config_key *key)
{
	for (; key->name; key++)
		if (key->type && key->type->release)
			key->type->release(field_of(section, key));
	free(section->name);
}

void config_free(struct config *config)
{
	struct config_section *section;

	if (!config)
		return;
	for (int id = 0; id < CONFIG_SECTION_COUNT; id++)
		for (size_t i = 0; (section = config_section_at(config, id, i));
		     i++)
			release_section(section, config_sections[id].keys);
	free(config->sites);
	free(config->rules);
	free(config);
}

static bool in_force(const struct config *config, const struct config_key *key,
		     const void *field)
{
	if (!key->type || (key->type->is_unset && key->type->is_unset(field)))
		return false;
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
		if (!in_force(config, key, field_of(section, key)))
			continue;
		fprintf(out, "%s = ", key->name);
		key->type->print(field_of(section, key), out);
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
