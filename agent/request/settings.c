// SPDX-License-Identifier: GPL-2.0-or-later
#include <search.h>
#include <sodium.h>

#include "base/alloc.h"
#include "base/buf.h"
#include "io/rcu.h"
#include "request/settings.h"
#include "tls/fleet.h"

struct old_config {
	struct rcu_head rcu;
	struct config *config;
};

struct proxy_settings proxy;

static void *lasting_sites; /* a tree, for tsearch() */

static struct str keep(struct buf *text)
{
	size_t len = buf_len(text);
	char *copy = memcpy(must_alloc(len), buf_str(text).p, len);

	buf_free(text);
	return str_make(copy, len);
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(((const struct config_site *)a)->section.name,
		      ((const struct config_site *)b)->section.name);
}

static const struct config_site *
lasting_site_for(const struct config_site *site)
{
	struct lasting_site *added, **known;
	size_t len = strlen(site->section.name);

	known = tfind(site, &lasting_sites, compare_names);
	if (known)
		return &(*known)->site;

	added = must_zalloc(sizeof(*added) + len + 1);
	added->site.section.name = memcpy(added->name, site->section.name, len);
	must_have(tsearch(added, &lasting_sites, compare_names));
	return &added->site;
}

void proxy_name_sites(const struct config *config)
{
	for (size_t i = 0; i < config->site_count; i++)
		config->sites[i].lasting = lasting_site_for(&config->sites[i]);
}

void proxy_configure(const struct config *config)
{
	const char *name = config->agent.name;
	uint32_t instance = randombytes_random();
	struct buf text = {};

	proxy_name_sites(config);
	proxy.config = config;
	proxy.live = config;
	fleet_switch(config->fleet);
	buf_printf(&text, ascii_is_alpha(name[0]) ? "%s" : "\"%s\"", name);
	proxy.status_name = keep(&text);
	buf_printf(&text, "1.1 %s", name);
	proxy.via = keep(&text);
	for (unsigned int i = 0; i < MODE_COUNT; i++) {
		buf_printf(&text, "%s (tpot-%08x)", name, instance + i);
		proxy.request_via[i] = keep(&text);
	}
}

const struct config_site *site_in(const struct config *config,
				  const struct config_site *lasting)
{
	return config_site_named(config, str_from(lasting->section.name));
}

const struct config_site *site_now(const struct config_site *lasting)
{
	return site_in(proxy.live, lasting) ?: lasting;
}

bool site_takes_tls(const struct config_site *lasting)
{
	return site_now(lasting)->tls.listen.count;
}

static void release_config(struct rcu_head *rcu)
{
	struct old_config *old = container_of(rcu, struct old_config, rcu);

	config_free(old->config);
	free(old);
}

static void replace_live(const struct config *config)
{
	const struct config *last = atomic_exchange(&proxy.live, config);
	struct old_config *old;

	fleet_switch(config ? config->fleet : NULL);
	if (last == proxy.config)
		return;
	old = must_alloc(sizeof(*old));
	old->config = (struct config *)last;
	call_rcu(&old->rcu, release_config);
}

void proxy_reconfigure(struct config *config)
{
	replace_live(config);
}

void proxy_unconfigure(void)
{
	replace_live(NULL);
	tdestroy(lasting_sites, free);
	lasting_sites = NULL;
	free((void *)proxy.status_name.p);
	free((void *)proxy.via.p);
	for (int i = 0; i < MODE_COUNT; i++)
		free((void *)proxy.request_via[i].p);
	proxy = (struct proxy_settings){};
}
