// SPDX-License-Identifier: GPL-2.0-or-later
/* What must hold between keys, and the defaults that depend on other keys. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "config/cgroup.h"
#include "config/config.h"
#include "config/keys.h"
#include "config/profiles.h"
#include "config/reader.h"
#include "io/addr.h"

typedef bool finish_fn(struct config_draft *draft);

/* Where the open section gave that key, or 0. */
static unsigned int line_of(const struct config_draft *draft, const char *key)
{
	return draft->given[config_key_find(draft->id, key) -
			    config_sections[draft->id].keys];
}

/* Refuses the file if @key is given, unless what it @needs @is_met. */
static bool key_needs(struct config_draft *draft, const char *key, bool is_met,
		      const char *needs)
{
	if (is_met || !line_of(draft, key))
		return true;
	draft->reader.line = line_of(draft, key);
	return config_fail(&draft->reader, "'%s' needs %s", key, needs);
}

static bool finish_agent(struct config_draft *draft)
{
	struct config_agent *agent = &draft->config->agent;
	char host[HOST_NAME_MAX + 1] = "";

	agent->control_given = line_of(draft, "control");
	agent->origin_timeout_given = line_of(draft, "origin-timeout");
	if (agent->name)
		return true;
	gethostname(host, sizeof(host) - 1);
	agent->name = must_have(strdup(config_is_name(host) ? host : "tpot"));
	return true;
}

/* The rest is for transfers, socket buffers and the program itself. */
static uint64_t fit_to_cgroup(uint64_t memory)
{
	uint64_t half = cgroup_memory() / 2;

	return MIN(memory, MAX(half, 20 * MIB) - 16 * MIB);
}

static bool finish_cache(struct config_draft *draft)
{
	struct config_cache *cache = &draft->config->cache;

	if (draft->reads_files && !line_of(draft, "memory"))
		cache->memory = fit_to_cgroup(cache->memory);
	return key_needs(draft, "disk", draft->config->cache.directory,
			 "a 'directory' to fill");
}

static bool finish_spread(struct config_draft *draft)
{
	draft->config->spread.children_given = line_of(draft, "children");
	return true;
}

static bool finish_https(struct config_draft *draft)
{
	draft->config->https.decrypt_given = line_of(draft, "decrypt");
	return true;
}

/* Whoever asks for TLS gets plain HTTP as well only by asking for that too. */
static bool finish_tls(struct config_draft *draft, const struct config_tls *tls,
		       struct config_sockaddrs *plain)
{
	if (tls->listen.count && !line_of(draft, "listen"))
		plain->count = 0;
	return key_needs(draft, "listen-tls", tls->certificate,
			 "a 'certificate'") &&
	       key_needs(draft, "certificate", tls->listen.count,
			 "'listen-tls'") &&
	       key_needs(draft, "certificate-key", tls->listen.count,
			 "'listen-tls'");
}

static bool finish_proxy(struct config_draft *draft)
{
	struct config_proxy *section = &draft->config->proxy;

	return finish_tls(draft, &section->tls, &section->listen);
}

static bool finish_site(struct config_draft *draft)
{
	struct config_site *site = (void *)draft->section;

	return finish_tls(draft, &site->tls, &site->listen) &&
	       key_needs(draft, "backend-ca", config_count_tls(&site->backends),
			 "an https:// backend") &&
	       key_needs(draft, "static", site->publish, "'publish = yes'") &&
	       key_needs(draft, "watch", site->publish, "'publish = yes'") &&
	       key_needs(draft, "poll", site->publish || !site->poll_ms,
			 "'publish = yes'");
}

static bool finish_rule(struct config_draft *draft)
{
	const struct config_rule *rule = (const void *)draft->section;
	const struct config_key *key;

	if (!key_needs(draft, "ignore-query",
		       !rule->ignore_query || rule->key != CONFIG_KEY_URL,
		       "'key = host-path' or 'key = path'") ||
	    !key_needs(draft, "check",
		       !rule->check || rule->key != CONFIG_KEY_PATH,
		       "'key = url' or 'key = host-path'") ||
	    !key_needs(draft, "secret-segment",
		       !rule->secret_segment || rule->check, "'check = yes'"))
		return false;
	for (key = config_sections[CONFIG_RULE].keys; key->name; key++)
		if (!key->required && line_of(draft, key->name))
			return true;
	return config_fail(
		&draft->reader,
		"[rule %s] needs a key besides 'match', such as 'immutable' or 'check'",
		draft->section->name);
}

static bool finish_profile(struct config_draft *draft)
{
	const char *name = draft->section->name;

	return profile_exists(name) ||
	       config_fail(&draft->reader, "there is no profile '%s'; %s", name,
			   profile_hint(name));
}

/* One socket speaks to them all. */
static bool has_one_family(struct config_draft *draft, const char *key,
			   const union addr *listen,
			   const struct config_neighbours *list)
{
	bool is_met = true;

	for (size_t i = 0; i < list->count; i++)
		is_met &= list->items[i].addr.sa.sa_family ==
			  listen->sa.sa_family;
	return key_needs(draft, key, is_met,
			 "addresses of the same family as 'listen'");
}

static bool finish_cluster(struct config_draft *draft)
{
	const struct config_cluster *cluster = &draft->config->cluster;
	bool is_listed = false;

	for (size_t i = 0; i < cluster->members.count; i++)
		is_listed |= addr_equal(&cluster->members.items[i].addr,
					&cluster->listen);
	return key_needs(draft, "members", is_listed,
			 "to include the address in 'listen'") &&
	       has_one_family(draft, "members", &cluster->listen,
			      &cluster->members);
}

static bool finish_icp(struct config_draft *draft)
{
	const struct config_icp *icp = &draft->config->icp;

	return has_one_family(draft, "siblings", &icp->listen, &icp->siblings);
}

static bool finish_mirrors(struct config_draft *draft)
{
	const struct config_mirrors *mirrors = (const void *)draft->section;

	return key_needs(draft, "urls", mirrors->urls.count > 1,
			 "two URLs or more");
}

static bool finish_share(struct config_draft *draft)
{
	const union addr *listen = &draft->config->share.listen;

	return key_needs(draft, "listen",
			 !listen->sa.sa_family || !addr_is_any(listen),
			 "the address that others reach this agent at");
}

static bool finish_cast(struct config_draft *draft,
			const struct config_cast *cast)
{
	return key_needs(
		       draft, "group", addr_is_source_specific(&cast->group),
		       "a source-specific group, in 232.0.0.0/8 or ff3x::/32") &&
	       key_needs(draft, "source",
			 cast->source.sa.sa_family == cast->group.sa.sa_family,
			 "to be of the same family as 'group'");
}

static bool finish_multicast(struct config_draft *draft)
{
	return finish_cast(draft, &draft->config->multicast.cast);
}

static bool finish_broadcast(struct config_draft *draft)
{
	return finish_cast(draft, &draft->config->broadcast.cast);
}

bool config_finish_keys(struct config_draft *draft)
{
	static finish_fn *const finish[CONFIG_SECTION_COUNT] = {
		[CONFIG_AGENT] = finish_agent,
		[CONFIG_CACHE] = finish_cache,
		[CONFIG_HTTPS] = finish_https,
		[CONFIG_PROXY] = finish_proxy,
		[CONFIG_SPREAD] = finish_spread,
		[CONFIG_SITE] = finish_site,
		[CONFIG_RULE] = finish_rule,
		[CONFIG_PROFILE] = finish_profile,
		[CONFIG_CLUSTER] = finish_cluster,
		[CONFIG_ICP] = finish_icp,
		[CONFIG_MIRRORS] = finish_mirrors,
		[CONFIG_SHARE] = finish_share,
		[CONFIG_MULTICAST] = finish_multicast,
		[CONFIG_BROADCAST] = finish_broadcast,
	};

	return !finish[draft->id] || finish[draft->id](draft);
}

static bool any_pair(const struct config_sockaddrs *a,
		     const struct config_sockaddrs *b,
		     bool (*holds)(const union addr *, const union addr *))
{
	for (size_t i = 0; i < a->count; i++)
		for (size_t j = 0; j < b->count; j++)
			if (holds(&a->items[i], &b->items[j]))
				return true;
	return false;
}

/* One socket can't be told what the other's connections speak. */
static bool check_tls_ports(struct config_draft *draft,
			    const struct config_section *section,
			    const struct config_tls *tls)
{
	const struct config *config = draft->config;
	const struct config_section *plain = NULL;

	if (any_pair(&tls->listen, &config->proxy.listen, addr_overlaps))
		plain = &config->proxy.section;
	for (size_t i = 0; tls->listen.count && i < config->site_count; i++)
		if (any_pair(&tls->listen, &config->sites[i].listen,
			     addr_overlaps))
			plain = &config->sites[i].section;
	draft->reader.line = section->line;
	return !plain ||
	       config_fail(
		       &draft->reader,
		       "'listen-tls' has a port that the section on %s takes plain HTTP on",
		       config_other_line(&draft->reader, plain->line).text);
}

static bool check_admin_port(struct config_draft *draft)
{
	struct config *config = draft->config;
	const struct config_sockaddrs admin = { .items = &config->agent.admin,
						.count = 1 };
	bool is_taken;

	if (!admin.items->sa.sa_family)
		return true;
	is_taken = addr_overlaps(admin.items, &config->agent.metrics) ||
		   any_pair(&admin, &config->proxy.listen, addr_overlaps) ||
		   any_pair(&admin, &config->proxy.tls.listen, addr_overlaps);
	for (size_t i = 0; i < config->site_count; i++)
		is_taken |= any_pair(&admin, &config->sites[i].listen,
				     addr_overlaps) ||
			    any_pair(&admin, &config->sites[i].tls.listen,
				     addr_overlaps);
	draft->reader.line = config->agent.section.line;
	return !is_taken ||
	       config_fail(
		       &draft->reader,
		       "'admin' has the port of another listener; give it its own");
}

static bool check_listeners(struct config_draft *draft)
{
	const struct config *config = draft->config;
	const struct config_proxy *forward = &config->proxy;

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];

		if (!check_tls_ports(draft, &site->section, &site->tls))
			return false;
		if (any_pair(&site->listen, &forward->listen, addr_equal) ||
		    any_pair(&site->tls.listen, &forward->tls.listen,
			     addr_equal))
			return config_fail(
				&draft->reader,
				"[site %s] listens on the same address as [proxy] on %s",
				site->section.name,
				config_other_line(&draft->reader,
						  forward->section.line)
					.text);
	}
	return check_tls_ports(draft, &forward->section, &forward->tls) &&
	       check_admin_port(draft);
}

static bool add_https_port(struct config_draft *draft)
{
	struct config_ports *ports = &draft->config->intercept.ports;

	if (!draft->config->https.section.present || !ports->count ||
	    tpot_ports_match(ports->items, ports->count, HTTPS_PORT))
		return true;
	draft->reader.line = draft->config->intercept.section.line;
	if (ports->count == TPOT_PORTS_MAX)
		return config_fail(
			&draft->reader,
			"'ports' has %d items, and no room for the 443 that [https] adds",
			TPOT_PORTS_MAX);
	ports->items = must_have(reallocarray(ports->items, ports->count + 1,
					      sizeof(*ports->items)));
	ports->items[ports->count++] =
		(struct tpot_ports){ HTTPS_PORT, HTTPS_PORT };
	return true;
}

bool config_finish_ports(struct config_draft *draft)
{
	return check_listeners(draft) && add_https_port(draft);
}
