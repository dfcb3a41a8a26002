// SPDX-License-Identifier: GPL-2.0
/* Finds the site and the rule for a request. */

#include <ctype.h>
#include <string.h>

#include "config.h"

struct span {
	const char *text;
	size_t len;
};

struct authority {
	struct span name; /* without a final dot */
	struct span port; /* empty if there is none */
};

static struct authority split_authority(const char *text, size_t len)
{
	struct authority parts = { { text, len }, { "", 0 } };
	size_t digits = len;

	while (digits && isdigit((unsigned char)text[digits - 1]))
		digits--;
	if (digits && text[digits - 1] == ':') {
		parts.name.len = digits - 1;
		parts.port = (struct span){ text + digits, len - digits };
	}
	if (parts.name.len && text[parts.name.len - 1] == '.')
		parts.name.len--;
	return parts;
}

/*
 * '*' stands for any run of bytes. Only the last '*' is ever tried again, so
 * the work is bounded by the product of the lengths.
 */
static bool glob(struct span pattern, struct span text, bool fold)
{
	size_t p = 0, t = 0, after_star = 0, star_end = 0;

	while (t < text.len) {
		unsigned char c = text.text[t];

		if (p < pattern.len && pattern.text[p] == '*') {
			after_star = ++p;
			star_end = t;
			if (p == pattern.len)
				return true;
		} else if (p < pattern.len && (unsigned char)pattern.text[p] ==
						      (fold ? tolower(c) : c)) {
			p++;
			t++;
		} else if (after_star) {
			p = after_star;
			t = ++star_end;
		} else {
			return false;
		}
	}
	while (p < pattern.len && pattern.text[p] == '*')
		p++;
	return p == pattern.len;
}

/* The host is matched apart, so a path can't pose as the end of a host. */
static bool pattern_matches(const char *pattern, struct authority host,
			    struct span path)
{
	const char *slash = strchr(pattern, '/');
	struct authority wanted = split_authority(pattern, slash - pattern);

	if (!host.port.len)
		host.port = (struct span){ "80", 2 };
	/* Another port may be another owner's server, but a lone star is any. */
	if (!wanted.port.len)
		wanted.port = strncmp(pattern, "*/", 2) ?
				      (struct span){ "80", 2 } :
				      host.port;
	return glob(wanted.name, host.name, true) &&
	       glob(wanted.port, host.port, false) &&
	       glob((struct span){ slash, strlen(slash) }, path, false);
}

const struct config_rule *config_find_rule(const struct config *config,
					   const char *host, size_t host_len,
					   const char *target,
					   size_t target_len)
{
	struct span path = { target, target_len };
	struct authority authority;
	const char *query;

	if (!config->rule_count)
		return NULL;
	authority = split_authority(host, host_len);
	query = memchr(target, '?', target_len);
	if (query)
		path.len = query - target;

	for (size_t i = 0; i < config->rule_count; i++) {
		const struct config_rule *rule = &config->rules[i];

		for (size_t j = 0; j < rule->match.count; j++)
			if (pattern_matches(rule->match.items[j], authority,
					    path))
				return rule;
	}
	return NULL;
}

bool config_sockaddr_equal(const union config_sockaddr *a,
			   const union config_sockaddr *b)
{
	if (a->sa.sa_family != b->sa.sa_family ||
	    a->in.sin_port != b->in.sin_port)
		return false;
	if (a->sa.sa_family == AF_INET)
		return a->in.sin_addr.s_addr == b->in.sin_addr.s_addr;
	return IN6_ARE_ADDR_EQUAL(&a->in6.sin6_addr, &b->in6.sin6_addr);
}

/* A site on a wildcard address is also on each address that this covers. */
static bool listens_on(const struct config_site *site,
		       const union config_sockaddr *listener)
{
	union config_sockaddr any = { .in6 = {
					      .sin6_family =
						      listener->sa.sa_family,
					      .sin6_port =
						      listener->in.sin_port,
				      } };

	for (size_t i = 0; i < site->listen.count; i++)
		if (config_sockaddr_equal(&site->listen.items[i], listener) ||
		    config_sockaddr_equal(&site->listen.items[i], &any))
			return true;
	return false;
}

const struct config_site *
config_find_site(const struct config *config,
		 const union config_sockaddr *listener, const char *host,
		 size_t host_len)
{
	struct span name = split_authority(host, host_len).name;
	const struct config_site *best = NULL;
	size_t best_len = 0;

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		struct span pattern = { site->section.name,
					strlen(site->section.name) };

		if (!glob(pattern, name, true) || !listens_on(site, listener))
			continue;
		if (pattern.text[0] != '*')
			return site;
		if (pattern.len > best_len) {
			best = site;
			best_len = pattern.len;
		}
	}
	return best;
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
