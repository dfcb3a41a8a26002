// SPDX-License-Identifier: GPL-2.0
/* Finds the site and the rule for a request. */

#include <string.h>

#include "base/buf.h"
#include "config/config.h"
#include "config/globs.h"
#include "config/keys.h"
#include "io/addr.h"

#define SITE_NAME_MAX 255 /* a host, after "*." */

struct authority {
	struct str name; /* without a final dot */
	struct str port; /* empty if there is none */
};

/* The names that a host's site could have, the closest first. */
struct site_names {
	char text[1 + SITE_NAME_MAX]; /* a spare byte, and the host's end */
	size_t len;
	size_t next;
};

static struct authority split_authority(struct str text)
{
	struct authority parts = { text, STR("") };
	size_t digits = text.len;

	while (digits && ascii_is_digit(text.p[digits - 1]))
		digits--;
	if (digits && text.p[digits - 1] == ':') {
		parts.name.len = digits - 1;
		parts.port = str_skip(text, digits);
	}
	if (parts.name.len && parts.name.p[parts.name.len - 1] == '.')
		parts.name.len--;
	return parts;
}

/*
 * The host is a field apart, so a path can't pose as the end of one. No pattern
 * has a quote, so one stands in for what would end the field early.
 */
static void put_fields(struct buf *out, struct authority host, struct str path)
{
	char *name = buf_reserve(out, host.name.len);

	for (size_t i = 0; i < host.name.len; i++) {
		char c = ascii_lower(host.name.p[i]);

		name[i] = c == GLOB_END ? (char)'"' : c;
	}
	out->end += host.name.len;
	buf_add_char(out, GLOB_END);
	buf_add(out, host.port.len ? host.port : STR("80"));
	buf_add_char(out, GLOB_END);
	buf_add(out, str_cut(&path, '?'));
	buf_add_char(out, GLOB_END);
}

static void add_pattern(struct globs *globs, const char *pattern, size_t rule)
{
	const char *slash = strchr(pattern, '/');
	struct authority host =
		split_authority(str_make(pattern, slash - pattern));
	DEFINE_BUF(fields);

	/* Another port may be another owner's server, but a lone star is any. */
	if (!strncmp(pattern, "*/", 2))
		host.port = STR("*");
	put_fields(&fields, host, str_from(slash));
	globs_add(globs, buf_str(&fields), rule);
}

void config_index_rules(struct config *config)
{
	config->patterns = globs_new();
	for (size_t i = 0; i < config->rule_count; i++) {
		const struct config_strings *match = &config->rules[i].match;

		for (size_t j = 0; j < match->count; j++)
			add_pattern(config->patterns, match->items[j], i);
	}
	globs_compile(config->patterns);
}

const struct config_rule *config_find_rule(const struct config *config,
					   const char *host, size_t host_len,
					   const char *target,
					   size_t target_len)
{
	DEFINE_BUF(fields);
	uint32_t index;

	put_fields(&fields, split_authority(str_make(host, host_len)),
		   str_make(target, target_len));
	index = globs_find(config->patterns, buf_str(&fields));
	return index == GLOB_NONE ? NULL : &config->rules[index];
}

/* A site on a wildcard address is also on each address that this covers. */
static bool listens_on(const struct config_site *site,
		       const union addr *listener)
{
	union addr any = { .in6.sin6_family = listener->sa.sa_family };

	addr_set_port(&any, addr_port(listener));
	for (size_t i = 0; i < site->listen.count; i++)
		if (addr_equal(&site->listen.items[i], listener) ||
		    addr_equal(&site->listen.items[i], &any))
			return true;
	return false;
}

static void site_names_init(struct site_names *names, struct str host)
{
	struct str name = split_authority(host).name;

	names->next = 0;
	if (name.len > SITE_NAME_MAX) {
		name = str_skip(name, name.len - SITE_NAME_MAX);
		names->next = 1;
	}
	names->len = 1 + name.len;
	for (size_t i = 0; i < name.len; i++)
		names->text[1 + i] = ascii_lower(name.p[i]);
}

/* Tries the name itself, then a star before each dot, and then before its end. */
static const struct config_site *next_site(const struct config *config,
					   struct site_names *names)
{
	struct str text = str_make(names->text, names->len);
	const struct config_site *site = NULL;

	while (!site && names->next <= text.len) {
		size_t at = names->next++;

		if (!at) {
			site = config_site_named(config, str_skip(text, 1));
		} else if (at == text.len || text.p[at] == '.') {
			names->text[at - 1] = '*';
			site = config_site_named(config,
						 str_skip(text, at - 1));
		}
	}
	return site;
}

const struct config_site *config_find_site(const struct config *config,
					   const union addr *listener,
					   const char *host, size_t host_len)
{
	const struct config_site *site;
	struct site_names names;

	site_names_init(&names, str_make(host, host_len));
	do
		site = next_site(config, &names);
	while (site && !listens_on(site, listener));
	return site;
}

bool config_site_serves(const struct config *config,
			const struct config_site *site, const char *host,
			size_t host_len)
{
	for (size_t i = 0; i < site->listen.count; i++)
		if (config_find_site(config, &site->listen.items[i], host,
				     host_len) == site)
			return true;
	return false;
}

const struct config_site *config_site_serving(const struct config *config,
					      struct str host)
{
	const struct config_site *site, *first = NULL;
	struct site_names names;

	site_names_init(&names, host);
	while ((site = next_site(config, &names)))
		if ((!first || site < first) &&
		    config_site_serves(config, site, host.p, host.len))
			first = site;
	return first;
}
