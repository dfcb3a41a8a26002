// SPDX-License-Identifier: GPL-2.0-or-later
/* Finds the site and the rule for a request. */

#include <string.h>

#include "base/buf.h"
#include "config/config.h"
#include "config/globs.h"
#include "config/keys.h"
#include "http/url.h"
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
static void put_fields(struct buf *out, struct str host, struct str port,
		       struct str path)
{
	char *name = buf_reserve(out, host.len);

	for (size_t i = 0; i < host.len; i++) {
		char c = ascii_lower(host.p[i]);

		name[i] = c == GLOB_END ? (char)'"' : c;
	}
	out->end += host.len;
	buf_add_char(out, GLOB_END);
	buf_add(out, port);
	buf_add_char(out, GLOB_END);
	buf_add(out, str_cut(&path, '?'));
	buf_add_char(out, GLOB_END);
}

/*
 * A request's port field is its scheme's letter, its port, and a mark for whether
 * that is the scheme's usual one: "h:80:u", "s:8443:o".
 */
static char letter_of(enum http_scheme scheme)
{
	return scheme == SCHEME_HTTPS ? 's' : 'h';
}

static void put_port_field(struct buf *out, enum http_scheme scheme,
			   struct str port)
{
	struct str usual = scheme == SCHEME_HTTPS ? STR("443") : STR("80");

	buf_add_char(out, letter_of(scheme));
	buf_add_char(out, ':');
	buf_add(out, port.len ? port : usual);
	buf_add(out,
		!port.len || str_equal(port, usual) ? STR(":u") : STR(":o"));
}

void config_add_pattern(struct globs *globs, struct str pattern, uint32_t value)
{
	struct str rest = pattern, authority;
	enum http_scheme scheme;
	bool has_scheme = http_take_scheme(&rest, &scheme);
	struct authority host;
	DEFINE_BUF(fields);
	DEFINE_BUF(port);

	authority = http_authority_of(pattern);
	host = split_authority(authority);
	buf_add_char(&port, has_scheme ? letter_of(scheme) : (char)'*');
	/* Another port may be another owner's server, but a lone star is any. */
	if (str_equal(authority, STR("*")))
		buf_add(&port, STR(":*"));
	else if (host.port.len)
		buf_printf(&port, ":%.*s:*", (int)host.port.len, host.port.p);
	else
		buf_add(&port, STR(":*u"));
	put_fields(&fields, host.name, buf_str(&port),
		   str_skip(rest, authority.len));
	globs_add(globs, buf_str(&fields), value);
}

void config_index_rules(struct config *config)
{
	config->patterns = globs_new();
	for (size_t i = 0; i < config->rule_count; i++) {
		const struct config_strings *match = &config->rules[i].match;

		for (size_t j = 0; j < match->count; j++)
			config_add_pattern(config->patterns,
					   str_from(match->items[j]), i);
	}
	globs_compile(config->patterns);
}

uint32_t config_match(const struct globs *globs, const struct http_url *url)
{
	struct authority host = split_authority(url->authority);
	DEFINE_BUF(fields);
	DEFINE_BUF(port);

	put_port_field(&port, url->scheme, host.port);
	put_fields(&fields, host.name, buf_str(&port),
		   url->path.len ? url->path : STR("/"));
	return globs_find(globs, buf_str(&fields));
}

const struct config_rule *config_find_rule(const struct config *config,
					   const struct http_url *url)
{
	uint32_t index = config_match(config->patterns, url);

	return index == GLOB_NONE ? NULL : &config->rules[index];
}

/* A site on a wildcard address is also on each address that this covers. */
static const union addr *find_listener(const struct config_sockaddrs *list,
				       const union addr *listener)
{
	union addr any = { .in6.sin6_family = listener->sa.sa_family };

	addr_set_port(&any, addr_port(listener));
	for (size_t i = 0; i < list->count; i++)
		if (addr_equal(&list->items[i], listener) ||
		    addr_equal(&list->items[i], &any))
			return &list->items[i];
	return NULL;
}

static bool listens_on(const struct config_site *site,
		       const union addr *listener)
{
	return find_listener(&site->listen, listener) ||
	       find_listener(&site->tls.listen, listener);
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

const struct config_site *config_find_tls_site(const struct config *config,
					       const union addr *listener,
					       struct str name)
{
	const struct config_site *site =
		config_find_site(config, listener, name.p, name.len);

	for (size_t i = 0; !site && !name.len && i < config->site_count; i++)
		if (listens_on(&config->sites[i], listener))
			site = &config->sites[i];
	return site;
}

static const struct config_sockaddrs *
listeners_of(const struct config_site *site, bool is_tls)
{
	return is_tls ? &site->tls.listen : &site->listen;
}

const struct config_site *config_site_on_port(const struct config *config,
					      struct str host, uint16_t port,
					      bool is_tls)
{
	const struct config_site *site;
	struct site_names names;

	site_names_init(&names, host);
	while ((site = next_site(config, &names))) {
		const struct config_sockaddrs *list =
			listeners_of(site, is_tls);

		for (size_t i = 0; i < list->count; i++)
			if (addr_port(&list->items[i]) == port)
				return site;
	}
	return NULL;
}

const union addr *config_site_listener(const struct config *config,
				       const union addr *addr, struct str host,
				       bool is_tls)
{
	const struct config_site *site =
		config_find_site(config, addr, host.p, host.len);

	return site ? find_listener(listeners_of(site, is_tls), addr) : NULL;
}

static bool serves_on(const struct config *config,
		      const struct config_site *site,
		      const struct config_sockaddrs *list, struct str host)
{
	for (size_t i = 0; i < list->count; i++)
		if (config_find_site(config, &list->items[i], host.p,
				     host.len) == site)
			return true;
	return false;
}

bool config_site_serves(const struct config *config,
			const struct config_site *site, const char *host,
			size_t host_len)
{
	struct str name = str_make(host, host_len);

	return serves_on(config, site, &site->listen, name) ||
	       serves_on(config, site, &site->tls.listen, name);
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
