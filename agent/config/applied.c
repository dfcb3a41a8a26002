// SPDX-License-Identifier: GPL-2.0-or-later
/* The profiles in force: their rules on their hosts, and what the mirror serves. */

#include "base/alloc.h"
#include "base/ledger.h"
#include "config/config.h"
#include "config/globs.h"
#include "config/keys.h"
#include "config/profiles.h"
#include "config/reader.h"
#include "config/value.h"
#include "http/fields.h"
#include "http/url.h"

/* What a pattern among the mirror's hosts stands for. The least is preferred. */
enum host_rank {
	RANK_OWN,
	RANK_PLAIN,
	RANK_SHIPPED,
};

struct expansion {
	struct config_reader reader;
	const char *profile;
	struct str bases;
	struct buf *out;
	bool is_in_rule;
};

#define for_each_item(item, list)                   \
	for (struct str item, item##_rest = (list); \
	     http_next_member(&item##_rest, &(item));)

static bool parse_profile(struct config_value *value, void *item)
{
	if (!profile_exists(config_lower(value->text)))
		return config_refuse(value, "there is no such profile; %s",
				     profile_hint(value->text));
	*(char **)item = must_have(strdup(value->text));
	return true;
}

const struct config_type config_type_profiles =
	CONFIG_STRING(parse_profile, .item_size = sizeof(char *));

/* Keeps "HOST/PREFIX" after any scheme, with no final slash. */
static bool parse_base(struct config_value *value, void *item)
{
	struct str rest = str_from(value->text);
	struct http_url url = {};

	if (!http_take_scheme(&rest, &url.scheme) && str_has(rest, STR("://")))
		return config_refuse(value,
				     "the scheme must be http:// or https://");
	str_take(&rest, STR("*."));
	if (!http_authority_parse(http_authority_of(rest), &url) ||
	    strpbrk(rest.p, "*?#;\"'=\\"))
		return config_refuse(
			value,
			"expected HOST, *.SUFFIX, HOST:PORT or HOST/PATH, with no query");
	while (rest.p[rest.len - 1] == '/')
		rest.len--;
	*(char **)item = must_have(
		strndup(value->text, rest.p + rest.len - value->text));
	return true;
}

const struct config_type config_type_bases = CONFIG_STRING(
	parse_base, .item_size = sizeof(char *), .lists_hosts = true);

static bool on_section(struct config_reader *reader, char *header)
{
	struct expansion *x = container_of(reader, struct expansion, reader);
	struct str name = str_from(header);

	x->is_in_rule = str_take(&name, STR("rule "));
	if (x->is_in_rule)
		buf_printf(x->out, "[rule %s/%s]\n", x->profile, name.p);
	return true;
}

static void put_products(struct buf *out, struct str bases, struct str paths)
{
	for_each_item(base, bases)
		for_each_item(path, paths)
			buf_printf(out, "%.*s%.*s,", (int)base.len, base.p,
				   (int)path.len, path.p);
}

static bool on_key(struct config_reader *reader, char *key, char *value)
{
	struct expansion *x = container_of(reader, struct expansion, reader);

	if (!x->is_in_rule)
		return true;
	buf_printf(x->out, "%s = ", key);
	if (!strcmp(config_trim(key), "match"))
		put_products(x->out, x->bases, str_from(value));
	else
		buf_add(x->out, str_from(value));
	buf_add_char(x->out, '\n');
	return true;
}

/* A profile's patterns are paths, which hold on each of its @bases. */
static void put_rules(struct buf *out, const struct profile *profile,
		      struct str bases)
{
	struct expansion x = {
		.reader = { .on_section = on_section, .on_key = on_key },
		.profile = profile->name,
		.bases = bases,
		.out = out,
	};

	profile_read(profile, &x.reader);
}

static void add_paths(struct globs *globs, const struct profile *profile,
		      const char *key, struct str bases, uint32_t rank)
{
	DEFINE_BUF(patterns);
	DEFINE_BUF(paths);

	profile_get(profile, key, &paths);
	put_products(&patterns, bases, buf_str(&paths));
	for_each_item(pattern, buf_str(&patterns))
		config_add_pattern(globs, pattern, rank);
}

/* @scheme is for those that don't give one. */
static void add_hosts(struct globs *globs, struct str bases, const char *scheme,
		      enum host_rank rank)
{
	for_each_item(base, bases) {
		struct str host = http_authority_of(base);
		DEFINE_BUF(pattern);

		if (host.p == base.p)
			buf_add(&pattern, str_from(scheme));
		buf_add(&pattern, str_make(base.p, host.p + host.len - base.p));
		buf_add(&pattern, STR("/*"));
		config_add_pattern(globs, buf_str(&pattern), rank);
	}
}

static void add_own(struct config_mirror *mirror, const struct profile *profile,
		    const struct config_strings *hosts, struct buf *bases)
{
	DEFINE_BUF(registries);

	for (size_t i = 0; i < hosts->count; i++)
		buf_printf(bases, "%s,", hosts->items[i]);
	add_hosts(mirror->hosts, buf_str(bases), "https://", RANK_OWN);
	profile_get(profile, "registries", &registries);
	if (buf_len(&registries))
		add_hosts(mirror->registries, buf_str(bases), "https://", 0);
}

static char *copy(struct str text)
{
	return must_have(strndup(text.p, text.len));
}

static void add_registries(struct config_mirror *mirror,
			   const struct profile *profile)
{
	DEFINE_BUF(registries);
	DEFINE_BUF(name);
	struct str list;

	profile_get(profile, "registries", &registries);
	profile_get(profile, "default-namespace", &name);
	list = buf_str(&registries);
	add_hosts(mirror->registries, list, "https://", 0);
	if (!buf_len(&name) || mirror->default_namespace)
		return;
	mirror->default_namespace = copy(buf_str(&name));
	mirror->default_registry = copy(str_cut(&list, ','));
}

static void add_shipped(struct config_mirror *mirror,
			const struct profile *profile, struct buf *bases)
{
	DEFINE_BUF(secure);
	DEFINE_BUF(plain);
	DEFINE_BUF(public);

	profile_get(profile, "decrypt", &secure);
	profile_get(profile, "plain", &plain);
	add_hosts(mirror->hosts, buf_str(&secure), "https://", RANK_SHIPPED);
	add_hosts(mirror->hosts, buf_str(&plain), "http://", RANK_PLAIN);
	profile_get(profile, "public", &public);
	add_hosts(mirror->public_hosts, buf_str(&public), "", 0);
	buf_add(bases, buf_str(&secure));
	buf_add_char(bases, ',');
	buf_add(bases, buf_str(&plain));
	add_registries(mirror, profile);
}

static bool is_listed(const struct config_strings *list, const char *name)
{
	for (size_t i = 0; i < list->count; i++)
		if (!strcmp(list->items[i], name))
			return true;
	return false;
}

static void add_account(struct config *config, unsigned int account,
			struct str bases)
{
	DEFINE_BUF(patterns);

	assert(account < LEDGER_SITES);
	config->profile_accounts |= BIT(account);
	put_products(&patterns, bases, STR("/*"));
	for_each_item(pattern, buf_str(&patterns))
		config_add_pattern(config->profile_hosts, pattern, account);
}

static void apply(struct config *config, const struct profile *profile,
		  unsigned int account, struct buf *rules)
{
	const struct config_profile *own = (const void *)config_section_named(
		config, CONFIG_PROFILE, profile->name);
	struct config_mirror *mirror = &config->mirror;
	DEFINE_BUF(bases);

	if (own)
		add_own(mirror, profile, &own->hosts, &bases);
	if (is_listed(&config->cache.profiles, profile->name))
		add_shipped(mirror, profile, &bases);
	if (!buf_len(&bases))
		return;
	mirror->is_on = config->proxy.section.present;
	add_account(config, account, buf_str(&bases));
	put_rules(rules, profile, buf_str(&bases));
	add_paths(mirror->edits, profile, "rewrite", buf_str(&bases),
		  CONFIG_EDIT_LINKS);
	add_paths(mirror->edits, profile, "rewrite-except", buf_str(&bases),
		  CONFIG_EDIT_NONE);
	add_paths(mirror->edits, profile, "final-head", buf_str(&bases),
		  CONFIG_EDIT_HEAD);
}

void config_apply_profiles(struct config *config, struct buf *rules)
{
	struct config_mirror *mirror = &config->mirror;
	unsigned int account = LEDGER_PROFILES;

	config->profile_hosts = globs_new();
	mirror->hosts = globs_new();
	mirror->public_hosts = globs_new();
	mirror->registries = globs_new();
	mirror->edits = globs_new();
	for (struct profile each = {}; profile_next(&each);)
		apply(config, &each, account++, rules);
	globs_compile(config->profile_hosts);
	globs_compile(mirror->hosts);
	globs_compile(mirror->public_hosts);
	globs_compile(mirror->registries);
	globs_compile(mirror->edits);
}

/* A profile's rules are named PROFILE/RULE, as the operator's can't be. */
static unsigned int account_of_rule(const struct config_rule *rule)
{
	struct str rest = str_from(rule->section.name);
	struct str name = str_cut(&rest, '/');
	unsigned int account = LEDGER_PROFILES;

	for (struct profile each = {}; rest.len && profile_next(&each);
	     account++)
		if (str_equal(name, str_from(each.name)))
			return account;
	return 0;
}

void config_open_accounts(struct config *config)
{
	for (size_t i = 0; i < config->rule_count; i++)
		config->rules[i].account = account_of_rule(&config->rules[i]);
	for (size_t i = 0; i < config->site_count; i++)
		config->sites[i].account =
			ledger_open_site(config->sites[i].section.name);
}

unsigned int config_find_account(const struct config *config,
				 const struct http_url *url)
{
	uint32_t account = config->profile_accounts ?
				   config_match(config->profile_hosts, url) :
				   GLOB_NONE;

	return account == GLOB_NONE ? LEDGER_OTHER : account;
}

void config_free_mirror(struct config_mirror *mirror)
{
	globs_free(mirror->hosts);
	globs_free(mirror->public_hosts);
	globs_free(mirror->registries);
	globs_free(mirror->edits);
	free(mirror->default_namespace);
	free(mirror->default_registry);
}

bool config_mirror_host(const struct config *config, struct str authority,
			struct http_url *url)
{
	struct http_url plain = { .scheme = SCHEME_HTTP };
	uint32_t as_http, as_https;

	*url = (struct http_url){ .scheme = SCHEME_HTTPS };
	if (!http_authority_parse(authority, url))
		return false;
	http_authority_parse(authority, &plain);
	as_http = config_match(config->mirror.hosts, &plain);
	as_https = config_match(config->mirror.hosts, url);
	if (as_http < as_https)
		*url = plain;
	return MIN(as_http, as_https) != GLOB_NONE;
}

bool config_mirror_registry(const struct config *config, struct str name,
			    struct http_url *url)
{
	const struct config_mirror *mirror = &config->mirror;

	if (mirror->default_namespace &&
	    (!name.len || str_same(name, str_from(mirror->default_namespace))))
		name = str_from(mirror->default_registry);
	return config_mirror_host(config, name, url) &&
	       config_match(mirror->registries, url) != GLOB_NONE;
}

bool config_mirror_is_public(const struct config *config,
			     const struct http_url *url)
{
	return config_match(config->mirror.public_hosts, url) != GLOB_NONE;
}

enum config_edit config_mirror_edit(const struct config *config,
				    const struct http_url *url)
{
	uint32_t edit = config_match(config->mirror.edits, url);

	return edit == GLOB_NONE ? CONFIG_EDIT_NONE : edit;
}
