// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>
#include <stdlib.h>

#include "io/alloc.h"
#include "io/buf.h"
#include "io/grace.h"
#include "proxy/settings.h"

/* Stands for a site that a reload has added. */
struct added_site {
	struct config_site site;
	struct added_site *next;
	char name[];
};

struct old_config {
	struct retired retired;
	struct config *config;
};

struct proxy_settings proxy;

static struct added_site *added_sites;

const char *entrance_name(enum entrance entrance)
{
	static const char *const names[ENTRANCE_COUNT] = {
		[ENTRANCE_PROXY] = "proxy",
		[ENTRANCE_SITE] = "site",
		[ENTRANCE_INTERCEPT] = "intercept",
		[ENTRANCE_CLUSTER] = "cluster",
		[ENTRANCE_SHARE] = "share",
	};

	return names[entrance];
}

static struct str keep(struct buf *text)
{
	size_t len = buf_len(text);
	char *copy = memcpy(must_alloc(len), buf_str(text).p, len);

	buf_free(text);
	return str_make(copy, len);
}

void proxy_configure(const struct config *config)
{
	const char *name = config->agent.name;
	uint32_t instance = randombytes_random();
	struct buf text = {};

	proxy.config = config;
	proxy.live = config;
	buf_printf(&text, ascii_is_alpha(name[0]) ? "%s" : "\"%s\"", name);
	proxy.status_name = keep(&text);
	buf_printf(&text, "1.1 %s", name);
	proxy.via = keep(&text);
	for (unsigned int i = 0; i < ENTRANCE_COUNT; i++) {
		buf_printf(&text, "%s (tpot-%08x)", name, instance + i);
		proxy.request_via[i] = keep(&text);
	}
}

static const struct config_site *lasting_site_named(const char *name)
{
	const struct config *first = proxy.config;
	size_t size = strlen(name) + 1;
	struct added_site *added;

	for (size_t i = 0; i < first->site_count; i++)
		if (!strcmp(first->sites[i].section.name, name))
			return &first->sites[i];
	for (added = added_sites; added; added = added->next)
		if (!strcmp(added->name, name))
			return &added->site;

	added = must_zalloc(sizeof(*added) + size);
	added->site.section.name = memcpy(added->name, name, size);
	added->next = added_sites;
	added_sites = added;
	return &added->site;
}

const struct config_site *site_in(const struct config *config,
				  const struct config_site *lasting)
{
	for (size_t i = 0; i < config->site_count; i++)
		if (site_lasting(&config->sites[i]) == lasting)
			return &config->sites[i];
	return NULL;
}

static void release_config(struct retired *retired)
{
	struct old_config *old =
		container_of(retired, struct old_config, retired);

	config_free(old->config);
	free(old);
}

static void replace_live(const struct config *config)
{
	const struct config *last = atomic_exchange(&proxy.live, config);
	struct old_config *old;

	if (last == proxy.config)
		return;
	old = must_alloc(sizeof(*old));
	old->config = (struct config *)last;
	grace_retire(&old->retired, release_config);
}

void proxy_reconfigure(struct config *config)
{
	for (size_t i = 0; i < config->site_count; i++)
		config->sites[i].lasting =
			lasting_site_named(config->sites[i].section.name);
	replace_live(config);
}

void proxy_unconfigure(void)
{
	replace_live(NULL);
	while (added_sites) {
		struct added_site *added = added_sites;

		added_sites = added->next;
		free(added);
	}
	free((void *)proxy.status_name.p);
	free((void *)proxy.via.p);
	for (int i = 0; i < ENTRANCE_COUNT; i++)
		free((void *)proxy.request_via[i].p);
	proxy = (struct proxy_settings){};
}
