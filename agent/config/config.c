// SPDX-License-Identifier: GPL-2.0-or-later
/* Builds a struct config from the reader's sections and keys. */
#include <string.h>

#include "base/alloc.h"
#include "base/redact.h"
#include "config/config.h"
#include "config/files.h"
#include "config/globs.h"
#include "config/host_lists.h"
#include "config/keys.h"
#include "config/reader.h"
#include "config/value.h"

#define MAX_NAME 64

static _Atomic uint64_t last_serial;

static unsigned int *given_at(struct config_draft *b,
			      const struct config_key *key)
{
	return &b->given[key - config_sections[b->id].keys];
}

static bool set_value(struct config_draft *b, const struct config_key *key,
		      char *text)
{
	struct config_value value = { .key = key };
	DEFINE_BUF(expanded);
	DEFINE_BUF(room);
	struct str culprit;

	value.text = config_unquote(text);
	if (!value.text[strspn(value.text, " \t")])
		return config_fail(&b->reader, "'%s' has no value", key->name);
	if (key->type->lists_hosts && b->reads_files && !b->is_in_profiles) {
		if (!host_lists_expand(&b->reader, key, str_from(value.text),
				       &expanded))
			return false;
		value.text = (char *)buf_str(&expanded).p;
	}
	value.culprit = value.text;
	if (value_parse(key->type, &value, config_field(b->section, key)))
		return true;
	culprit = redact(str_from(value.culprit), &room);
	config_fail(&b->reader, "%s: '%.*s': %s", key->name,
		    (int)MIN(culprit.len, 120), culprit.p, value.why);
	return false;
}

static bool unknown_key(struct config_draft *b, const char *name)
{
	const char *here = config_sections[b->id].name;
	const char *nearest = config_nearest_key(b->id, name);
	const struct config_key *key;
	DEFINE_BUF(all);

	/* In "backend a:80", the colon was taken for the equals sign. */
	buf_printf(&all, "%.*s%c", (int)strcspn(name, " \t"), name, 0);
	key = config_key_find(b->id, buf_str(&all).p);
	if (key && strchr(name, '.'))
		return config_fail(&b->reader, "put '=' after '%s'", key->name);
	buf_free(&all);

	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		if (!config_key_find(id, name))
			continue;
		if (!nearest)
			return config_fail(&b->reader,
					   "'%s' belongs in [%s], not in [%s]",
					   name, config_sections[id].name,
					   here);
		return config_fail(
			&b->reader,
			"'%s' belongs in [%s]; the nearest key in [%s] is '%s'",
			name, config_sections[id].name, here, nearest);
	}
	if (nearest)
		return config_fail(
			&b->reader,
			"unknown key '%.80s' in [%s]; did you mean '%s'?", name,
			here, nearest);
	for (key = config_sections[b->id].keys; key->name; key++)
		buf_printf(&all, "%s%s", buf_len(&all) ? ", " : "", key->name);
	return config_fail(&b->reader,
			   "unknown key '%.80s' in [%s], whose keys are: %.*s",
			   name, here, (int)buf_len(&all), buf_str(&all).p);
}

static bool on_key(struct config_reader *reader, char *name, char *text)
{
	struct config_draft *b = (struct config_draft *)reader;
	const struct config_key *key;

	name = config_lower(config_unquote(name));
	if (!b->section)
		return config_fail(reader, "'%.80s' comes before any [section]",
				   name);
	key = config_key_find(b->id, name);
	if (!key)
		return unknown_key(b, name);
	if (*given_at(b, key))
		return config_fail(
			reader, "'%s' is given twice; first on %s", name,
			config_other_line(reader, *given_at(b, key)).text);
	*given_at(b, key) = reader->line;
	return set_value(b, key, text);
}

static bool set_default(struct config_draft *b, const struct config_key *key)
{
	const char *name = b->section->name;
	char text[64];

	if (key->required)
		return config_fail(&b->reader, "[%s%s%s] needs '%s'",
				   config_sections[b->id].name, name ? " " : "",
				   name ? name : "", key->name);
	if (!key->fallback)
		return true;
	snprintf(text, sizeof(text), "%s", key->fallback);
	return set_value(b, key, text);
}

/* Fills in the open section's defaults, and checks its keys as a whole. */
static bool finish_section(struct config_draft *b)
{
	const struct config_section_type *type = &config_sections[b->id];
	unsigned int line = b->reader.line;
	const struct config_key *key;

	b->reader.line = b->section->line;
	for (key = type->keys; key->name; key++)
		if (!*given_at(b, key) && !set_default(b, key))
			return false;
	if (!config_finish_keys(b))
		return false;
	b->reader.line = line;
	return true;
}

/* One with no name is finished last, since another file may add to it. */
static bool close_section(struct config_draft *b)
{
	if (b->section && config_sections[b->id].named) {
		if (!finish_section(b))
			return false;
		memset(b->lines[b->id], 0, sizeof(b->lines[b->id]));
	}
	b->section = NULL;
	return true;
}

static bool check_name(struct config_draft *b, char *name)
{
	const struct config_section_type *type = &config_sections[b->id];
	size_t len = strlen(name);

	if (b->is_in_profiles)
		return true;
	if (!type->named)
		return !len || config_fail(&b->reader, "[%s] takes no name",
					   type->name);
	if (!len)
		return config_fail(&b->reader, "this needs a name: [%s NAME]",
				   type->name);
	if (b->id != CONFIG_SITE)
		return (config_is_name(name) && len <= MAX_NAME) ||
		       config_fail(
			       &b->reader,
			       "a section's name is up to %d letters, digits, '.', '-' and '_'",
			       MAX_NAME);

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

static bool add_named(struct config_draft *b, const char *name)
{
	const struct config_section_type *type = &config_sections[b->id];
	size_t *count = (size_t *)((char *)b->config + type->count_offset);
	char *items;

	if (*count == CONFIG_NAMED_MAX)
		return config_fail(&b->reader, "more than %d [%s] sections",
				   CONFIG_NAMED_MAX, type->name);
	items = must_have(reallocarray(config_section_at(b->config, b->id, 0),
				       *count + 1, type->size));
	memcpy((char *)b->config + type->offset, &items, sizeof(items));
	b->section = memset(items + (*count)++ * type->size, 0, type->size);
	b->section->name = must_have(strdup(name));
	config_index_name(b->config, b->id, *count - 1);
	return true;
}

static bool open_section(struct config_draft *b, const char *name)
{
	unsigned int first = b->opened_on[b->id];

	b->section = config_section_named(b->config, b->id, name);
	if (config_sections[b->id].named)
		first = b->section ? b->section->line : 0;
	if (first)
		return config_fail(&b->reader,
				   "[%s%s%s] is given twice; first on %s",
				   config_sections[b->id].name,
				   *name ? " " : "", name,
				   config_other_line(&b->reader, first).text);
	if (!b->section && !add_named(b, name))
		return false;
	b->given = b->lines[b->id];
	b->opened_on[b->id] = b->reader.line;
	b->section->present = !b->is_in_profiles;
	b->section->line = b->section->line ?: b->reader.line;
	return true;
}

static bool unknown_section(struct config_reader *reader, const char *name)
{
	const char *nearest = config_nearest_section(name);
	DEFINE_BUF(all);

	if (nearest)
		return config_fail(
			reader, "unknown section [%.80s]; did you mean [%s]?",
			name, nearest);
	for (int id = 0; id < CONFIG_SECTION_COUNT; id++)
		buf_printf(&all, "%s%s", id ? ", " : "",
			   config_sections[id].name);
	return config_fail(reader,
			   "unknown section [%.80s]; the sections are: %.*s",
			   name, (int)buf_len(&all), buf_str(&all).p);
}

static bool on_section(struct config_reader *reader, char *header)
{
	struct config_draft *b = (struct config_draft *)reader;
	char *name = config_lower(header) + strcspn(header, " \t");

	if (*name)
		*name++ = '\0';
	name = config_unquote(name);
	if (!close_section(b))
		return false;

	for (b->id = 0; b->id < CONFIG_SECTION_COUNT; b->id++)
		if (!strcmp(header, config_sections[b->id].name))
			return check_name(b, name) && open_section(b, name);
	return unknown_section(reader, header);
}

/* With no @files, what it includes is left out. */
static bool finish_file(struct config_draft *b, struct config_files *files)
{
	const struct config_key *key = config_key_find(CONFIG_AGENT, "include");
	struct config_strings *include = &b->config->agent.include;
	unsigned int *line =
		&b->lines[CONFIG_AGENT]
			 [key - config_sections[CONFIG_AGENT].keys];

	if (!close_section(b))
		return false;
	b->reader.line = *line;
	if (files && !config_files_include(files, &b->reader, include))
		return false;
	value_release(key->type, include);
	*include = (struct config_strings){};
	*line = 0;
	memset(b->opened_on, 0, sizeof(b->opened_on));
	return true;
}

static bool add_profiles(struct config_draft *b)
{
	DEFINE_BUF(rules);

	config_apply_profiles(b->config, &rules);
	b->is_in_profiles = true;
	return config_read_next(&b->reader, "the profiles' rules",
				buf_str(&rules)) &&
	       close_section(b);
}

static bool finish_config(struct config_draft *b)
{
	for (b->id = 0; b->id < CONFIG_SECTION_COUNT; b->id++) {
		const struct config_section_type *type =
			&config_sections[b->id];

		if (type->named)
			continue;
		b->section = config_section_at(b->config, b->id, 0);
		b->given = b->lines[b->id];
		if ((type->always || b->section->present) && !finish_section(b))
			return false;
	}
	b->section = NULL;
	if (!add_profiles(b))
		return false;
	b->config->serial = ++last_serial;
	config_index_rules(b->config);
	return config_finish_ports(b);
}

static void begin_draft(struct config_draft *b, const char *path, char *error)
{
	*b = (struct config_draft){
		.reader = { .path = path,
			    .error = error,
			    .on_section = on_section,
			    .on_key = on_key },
		.config = must_zalloc(sizeof(*b->config)),
	};
	error[0] = '\0';
}

static struct config *end_draft(struct config_draft *b, bool is_sound)
{
	config_reader_free(&b->reader);
	if (is_sound)
		return b->config;
	config_free(b->config);
	return NULL;
}

struct config *config_parse(const char *path, const char *text, size_t len,
			    char error[CONFIG_ERROR_MAX])
{
	struct config_draft b;

	begin_draft(&b, path, error);
	return end_draft(
		&b, config_read_next(&b.reader, path, str_make(text, len)) &&
			    finish_file(&b, NULL) && finish_config(&b));
}

static bool read_files(struct config_draft *b, const char *path)
{
	struct config_files files = {};
	bool is_sound = true;

	config_files_add(&files, path, 0);
	while (is_sound && files.waiting_count)
		is_sound = config_files_read(&files, &b->reader) &&
			   finish_file(b, &files);
	config_files_free(&files);
	return is_sound;
}

struct config *config_load(const char *path, char error[CONFIG_ERROR_MAX])
{
	struct config_draft b;
	bool is_sound;

	begin_draft(&b, path, error);
	b.reads_files = true;
	is_sound = read_files(&b, path) && finish_config(&b) &&
		   config_load_credentials(b.config, &b.reader) &&
		   config_review(b.config, &b.reader);
	if (is_sound)
		config_open_accounts(b.config);
	return end_draft(&b, is_sound);
}

static void release_section(struct config_section *section,
			    const struct config_key *key)
{
	for (; key->name; key++)
		value_release(key->type, config_field(section, key));
	free(section->name);
}

void config_free(struct config *config)
{
	struct config_section *section;

	if (!config)
		return;
	config_free_credentials(config);
	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		for (size_t i = 0; (section = config_section_at(config, id, i));
		     i++)
			release_section(section, config_sections[id].keys);
		if (config_sections[id].named)
			free(config_section_at(config, id, 0));
	}
	globs_free(config->patterns);
	globs_free(config->profile_hosts);
	config_free_mirror(&config->mirror);
	free(config);
}
