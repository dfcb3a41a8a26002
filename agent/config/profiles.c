// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/profiles.h"

#include "config/config.h"
#include "config/reader.h"
#include "io/addr.h"

/* The compiler doesn't list these files, so mk/agent.mk does. */
#define PROFILE_NAMES                                                     \
	"alpine, cargo, conda, debian, fedora, github, go, huggingface, " \
	"maven, nix, npm, oci, ollama, pypi, steam, ubuntu, windows"

asm(".pushsection .rodata\n"
    ".globl profile_files\n"
    "profile_files:\n"
    ".irp name, " PROFILE_NAMES "\n"
    ".asciz \"\\name\"\n"
    ".incbin \"profiles/\\name\\().conf\"\n"
    ".byte 0\n"
    ".endr\n"
    ".byte 0\n"
    ".popsection");

struct lookup {
	struct config_reader reader;
	const char *key;
	struct buf *out;
	bool is_in_section;
};

static const char *after(const char *text)
{
	return text + strlen(text) + 1;
}

bool profile_next(struct profile *profile)
{
	profile->name = profile->name ? after(profile->text) : profile_files;
	profile->text = after(profile->name);
	return profile->name[0];
}

bool profile_find(struct profile *profile, const char *name)
{
	for (*profile = (struct profile){}; profile_next(profile);)
		if (str_same(str_from(profile->name), str_from(name)))
			return true;
	return false;
}

bool profile_exists(const char *name)
{
	return profile_find(&(struct profile){}, name);
}

const char *profile_hint(const char *typed)
{
	static __thread char hint[64];
	const char *best = NULL;

	for (struct profile each = {}; profile_next(&each);)
		best = config_nearer(typed, best, each.name);
	if (!best)
		return "'tpotctl profiles' lists them";
	snprintf(hint, sizeof(hint), "the nearest is '%s'", best);
	return hint;
}

static bool on_section(struct config_reader *reader, char *header)
{
	struct lookup *lookup = container_of(reader, struct lookup, reader);

	lookup->is_in_section = !strcmp(header, "profile");
	return true;
}

static bool on_key(struct config_reader *reader, char *key, char *value)
{
	struct lookup *lookup = container_of(reader, struct lookup, reader);

	if (lookup->is_in_section && !strcmp(config_trim(key), lookup->key))
		buf_add(lookup->out, str_from(config_unquote(value)));
	return true;
}

void profile_read(const struct profile *profile, struct config_reader *reader)
{
	char error[CONFIG_ERROR_MAX] = "";

	reader->path = profile->name;
	reader->error = error;
	config_read(reader, profile->text, strlen(profile->text));
	reader->error = NULL;
	assert(!error[0]);
}

void profile_get(const struct profile *profile, const char *key,
		 struct buf *out)
{
	struct lookup lookup = {
		.reader = { .on_section = on_section, .on_key = on_key },
		.key = key,
		.out = out,
	};

	profile_read(profile, &lookup.reader);
}

static void add_hosts(struct names *names, const struct profile *profile,
		      const char *key)
{
	DEFINE_BUF(hosts);

	profile_get(profile, key, &hosts);
	for (struct str rest = buf_str(&hosts); rest.len;)
		names_add(names, str_trim(str_cut(&rest, ',')));
}

bool profile_has_host(const struct profile *profile, struct str host)
{
	struct names names = {};
	bool has_it;

	add_hosts(&names, profile, "decrypt");
	add_hosts(&names, profile, "plain");
	has_it = names_match(&names, host);
	names_free(&names);
	return has_it;
}

static const char *why_no_pattern(struct str text)
{
	union addr literal;

	if (addr_parse(&literal, text))
		return "give a host's name: no certificate is made for an address";
	if (str_has(text, STR(":")) || str_has(text, STR("/")))
		return "give only the host, with no scheme, port or path";
	for (size_t i = 0; i < text.len; i++)
		if (text.p[i] & 0x80)
			return "write the host in ASCII, in its xn-- form";
	return "expected a profile, a host, or a pattern such as *.example.org";
}

bool profiles_add_hosts(struct names *names, const char *item, struct buf *why)
{
	struct profile profile;
	DEFINE_BUF(lower);
	struct str text;

	if (profile_find(&profile, item)) {
		add_hosts(names, &profile, "decrypt");
		return true;
	}
	buf_add_lower(&lower, str_from(item));
	buf_add_char(&lower, '\0');
	text = str_from(buf_str(&lower).p);
	if (name_is_host(text) && !strchr(item, '.') &&
	    !str_equal(text, STR("localhost"))) {
		buf_printf(
			why,
			"there is no such profile; %s. For a host of one word, add a final dot",
			profile_hint(text.p));
		return false;
	}
	if (text.len && text.p[text.len - 1] == '.' && strcmp(item, "*.") != 0)
		text.len--;
	if (!name_is_pattern(text)) {
		buf_add(why, str_from(why_no_pattern(text)));
		return false;
	}
	names_add(names, text);
	return true;
}
