// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "channel/internal.h"
#include "http/url.h"
#include "io/addr.h"
#include "request/settings.h"
#include "spread/node.h"

static bool are_equal(const struct config_sockaddrs *a,
		      const struct config_sockaddrs *b)
{
	bool is_equal = a->count == b->count;

	for (size_t i = 0; is_equal && i < a->count; i++)
		is_equal = addr_equal(&a->items[i], &b->items[i]);
	return is_equal;
}

/* Has it come, gone, or changed its addresses? */
static bool has_moved(const struct config *last, const struct config_site *site)
{
	const struct config_site *was = site_in(last, site);
	const struct config_site *is = site_in(proxy.live, site);

	return !was || !is || !are_equal(&was->listen, &is->listen) ||
	       !are_equal(&was->tls.listen, &is->tls.listen);
}

static bool covers(const struct config_site *wide,
		   const struct config_site *narrow)
{
	struct str suffix, name;

	if (wide->section.name[0] != '*')
		return false;
	suffix = str_from(wide->section.name + 1);
	name = str_from(narrow->section.name);
	return name.len >= suffix.len &&
	       str_equal(str_skip(name, name.len - suffix.len), suffix);
}

/* Might @heir now be asked for a host that @site was? */
static bool may_inherit(const struct config *last,
			const struct config_site *heir,
			const struct config_site *site)
{
	return heir == site ||
	       ((covers(heir, site) || covers(site, heir)) &&
		(has_moved(last, heir) || has_moved(last, site)));
}

/* A child that is cut off still has its lease, and has no channel to tell by. */
static void bequeath_leases(const struct config *last,
			    const struct channel_site *site)
{
	int64_t until = spread_promised(site->published.node);
	struct channel_site *heir;

	if (until <= clock_boot())
		return;
	list_for_each_entry(heir, &channel_sites, link)
		if (heir != site && heir->config &&
		    may_inherit(last, heir->config, channel_site_config(site)))
			spread_extend_grace(heir->published.node, until);
}

static bool has_gone_elsewhere(const struct config *last,
			       const struct config_site *was,
			       const struct channel *child)
{
	const struct config_sockaddrs *listen =
		child->conn.tls ? &was->tls.listen : &was->listen;
	struct str host = http_authority_of(child->origin);

	for (size_t i = 0; i < listen->count; i++) {
		const union addr *addr = &listen->items[i];
		const struct config_site *is =
			config_find_site(proxy.live, addr, host.p, host.len);

		if (is && site_lasting(is) != site_lasting(was) &&
		    config_find_site(last, addr, host.p, host.len) == was)
			return true;
	}
	return false;
}

static void dismiss_children(const struct config *last,
			     const struct channel_site *site)
{
	const struct config_site *own = channel_site_config(site);
	const struct config_site *was = site_in(last, own);
	struct channel *child;

	/* One that is removed has a last word for them. */
	if (!was || (site->config && !site_now(own)->publish))
		return;
	list_for_each_entry(child, &site->channels, link) {
		if (!child->is_child || !child->spread ||
		    !has_gone_elsewhere(last, was, child))
			continue;
		spread_closed(child->spread, clock_boot());
		channel_end(child, END_GOODBYE);
	}
}

void hosts_follow(const struct config *last)
{
	const struct channel_site *site;

	list_for_each_entry(site, &channel_sites, link) {
		if (!channel_site_config(site))
			continue;
		bequeath_leases(last, site);
		dismiss_children(last, site);
	}
}
