// SPDX-License-Identifier: GPL-2.0-or-later
/* Checks on kernel settings. /proc/sys/net shows the reader's namespace. */

#include <limits.h>
#include <net/if.h>
#include <string.h>

#include "doctor.h"

#define LINKS_NAMED 4

/* Returns the setting at that path under /proc/sys/net, or -1. */
static long setting(const char *folder, const char *link, const char *name)
{
	char path[PATH_MAX], text[32];
	long value = -1;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/sys/net/%s/%s/%s", folder, link,
		 name);
	file = fopen(path, "re");
	if (!file)
		return -1;
	if (fgets(text, sizeof(text), file))
		value = strtol(text, NULL, 10);
	fclose(file);
	return value;
}

/* Of these settings, the kernel uses the greater of a link's and that of all. */
static long in_force(const char *link, const char *name)
{
	long all = setting("ipv4/conf", "all", name);
	long own = setting("ipv4/conf", link, name);

	return own > all ? own : all;
}

struct links {
	size_t count;
	char names[LINKS_NAMED * (IF_NAMESIZE + 2) + sizeof(" and more")];
};

/* Finds the links, other than loopback, that pass @test. */
static size_t find_links(struct links *found, bool (*test)(const char *link))
{
	struct if_nameindex *all = if_nameindex();
	size_t len = 0;

	memset(found, 0, sizeof(*found));
	for (const struct if_nameindex *link = all; link && link->if_name;
	     link++) {
		if (link->if_index == 1 || !test(link->if_name))
			continue;
		if (++found->count <= LINKS_NAMED)
			len += snprintf(found->names + len,
					sizeof(found->names) - len, "%s%s",
					len ? ", " : "", link->if_name);
		else
			snprintf(found->names + len, sizeof(found->names) - len,
				 " and more");
	}
	if (all)
		if_freenameindex(all);
	return found->count;
}

static bool forwards(const char *link)
{
	return setting("ipv4/conf", link, "forwarding") > 0;
}

static bool filters_strictly(const char *link)
{
	return in_force(link, "rp_filter") == 1;
}

static bool filters_by_mark(const char *link)
{
	return in_force(link, "rp_filter") > 0 &&
	       in_force(link, "src_valid_mark") > 0;
}

void check_forwarding(struct doctor *d)
{
	bool routes = d->proxy || d->gateway || d->plain;
	bool ipv6 = setting("ipv6/conf", "all", "forwarding") > 0;
	struct links links;
	bool ipv4 = find_links(&links, forwards) || forwards("all");

	if (d->bridges || d->only_listens || (!routes && d->source))
		return;
	if (!ipv4 && !ipv6 && has_link_of_kind(d, NULL, "bridge")) {
		report(d, broken_if(routes),
		       "name the bridge in [intercept] bridge, or turn forwarding on",
		       "this host bridges and does not route, so nothing is taken");
		return;
	}
	if (!ipv4 && (d->ipv4 || !d->ipv6))
		report(d, broken_if(routes), "sysctl -w net.ipv4.ip_forward=1",
		       "IPv4 forwarding is off, so connections can't pass through this host");
	if (!ipv6 && d->ipv6)
		report(d, broken_if(routes && !d->ipv4),
		       "sysctl -w net.ipv6.conf.all.forwarding=1",
		       "IPv6 forwarding is off, so IPv6 connections can't pass through this host");
}

void check_rp_filter(struct doctor *d)
{
	struct links links;

	if ((!d->only_listens || d->source) &&
	    find_links(&links, filters_strictly))
		report(d, WARNING,
		       "sysctl -w net.ipv4.conf.all.rp_filter=2, unless routes here are always symmetric",
		       "rp_filter is strict on %s: a tunnel is cut if its packets arrive on another link than the one that leads back",
		       links.names);
}

void check_src_valid_mark(struct doctor *d)
{
	struct links links;

	if (!d->only_listens && find_links(&links, filters_by_mark))
		report(d, WARNING,
		       fix("let no other routing rule match the mark %#x, or set src_valid_mark to 0 under net.ipv4.conf",
			   TPOT_MARK_CLIENT),
		       "src_valid_mark is on for %s: tpot's routing rules allow for it, but another rule on its mark would drop clients' packets",
		       links.names);
}

/*
 * The socket that tproxy chooses on the bridge's pass is lost on the way up. Only
 * the ACK of a SYN cookie needs one.
 */
void check_bridge(struct doctor *d)
{
	static const char *const names[] = { "bridge-nf-call-iptables",
					     "bridge-nf-call-ip6tables" };

	if (d->only_listens || !has_link_of_kind(d, NULL, "bridge"))
		return;
	for (size_t i = 0; i < (d->ipv6 ? 2 : 1); i++) {
		if (setting("bridge", "", names[i]) > 0)
			report(d, WARNING,
			       fix("sysctl -w net.bridge.%s=0", names[i]),
			       "%s is on, so during a SYN flood, plain clients that arrive through a bridge may be reset",
			       names[i]);
	}
}

void check_syncookies(struct doctor *d)
{
	if (!d->only_listens && !setting("ipv4", "", "tcp_syncookies"))
		report(d, WARNING, "sysctl -w net.ipv4.tcp_syncookies=1",
		       "SYN cookies are off, so a SYN flood would hold up intercepted connections");
}
