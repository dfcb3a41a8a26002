// SPDX-License-Identifier: GPL-2.0-or-later
/* Checks on links, addresses and routing rules. */

#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/in.h>
#include <string.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "doctor.h"

struct link_search {
	const char *name;
	const char *kind;
	bool found;
};

static int on_link(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[IFLA_LINKINFO + 1];
	const struct nlattr *info[IFLA_INFO_KIND + 1];
	struct link_search *search = arg;

	tpot_nl_index(nlh, sizeof(struct ifinfomsg), attrs, IFLA_LINKINFO);
	if (!attrs[IFLA_LINKINFO] ||
	    (search->name &&
	     !tpot_nl_string_is(attrs[IFLA_IFNAME], search->name)))
		return 0;
	tpot_nl_index_nest(attrs[IFLA_LINKINFO], info, IFLA_INFO_KIND);
	search->found |= tpot_nl_string_is(info[IFLA_INFO_KIND], search->kind);
	return 0;
}

bool has_link_of_kind(struct doctor *d, const char *name, const char *kind)
{
	struct nlmsghdr *nlh =
		tpot_nl_start(&d->route, RTM_GETLINK, NLM_F_DUMP);
	struct link_search search = { name, kind, false };

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct ifinfomsg));
	tpot_nl_talk(&d->route, nlh->nlmsg_len, on_link, &search);
	return search.found;
}

static bool is_routable(const struct ifaddrs *entry)
{
	static const struct tpot_prefix unroutable[] = {
		{ AF_INET, 8, { 127 } },
		{ AF_INET, 16, { 169, 254 } },
		{ AF_INET6, 128, { [15] = 1 } },
		{ AF_INET6, 10, { 0xfe, 0x80 } },
	};
	const struct sockaddr *addr = entry->ifa_addr;

	return addr &&
	       (addr->sa_family == AF_INET || addr->sa_family == AF_INET6) &&
	       !tpot_prefix_match(unroutable, ARRAY_SIZE(unroutable), addr);
}

bool has_routable_address(int family)
{
	struct ifaddrs *all;
	bool found = false;

	if (getifaddrs(&all))
		return false;
	for (const struct ifaddrs *entry = all; entry; entry = entry->ifa_next)
		found |= is_routable(entry) &&
			 entry->ifa_addr->sa_family == family;
	freeifaddrs(all);
	return found;
}

static void check_given(struct doctor *d, const struct ifaddrs *all,
			const struct tpot_prefix *address)
{
	const char *link = NULL;
	char text[TPOT_STRLEN];

	for (const struct ifaddrs *entry = all; entry;
	     entry = entry->ifa_next) {
		if (!entry->ifa_addr ||
		    !tpot_prefix_match(address, 1, entry->ifa_addr))
			continue;
		link = entry->ifa_name;
		if (entry->ifa_flags & IFF_LOOPBACK ||
		    has_link_of_kind(d, link, "dummy"))
			return;
	}

	tpot_prefix_format(address, text);
	if (link)
		report(d, WARNING,
		       "add an address to lo, have it routed, and name that one",
		       "address %s is on %s, not on loopback, so its tunnels end if that link goes down",
		       text, link);
	else
		report(d, BROKEN,
		       fix("ip address add %s dev lo, and have it routed here",
			   text),
		       "address %s is not local, so no tunnel reaches this host",
		       text);
}

static void check_default(struct doctor *d, const struct ifaddrs *all,
			  int family)
{
	bool in_use = false;

	for (const struct ifaddrs *entry = all; entry;
	     entry = entry->ifa_next) {
		if (!is_routable(entry) || entry->ifa_addr->sa_family != family)
			continue;
		if (entry->ifa_flags & IFF_LOOPBACK)
			return;
		in_use = true;
	}
	if (in_use)
		report(d, WARNING,
		       "add an address to lo, and have it routed here",
		       "there is no %s address on loopback, so each tunnel names a link's address, and ends if that link goes down",
		       family == AF_INET ? "IPv4" : "IPv6");
}

void check_address(struct doctor *d)
{
	static const int families[] = { AF_INET, AF_INET6 };
	const struct tpot_prefix *given;
	struct ifaddrs *all;
	size_t count;

	given = tpot_config_prefixes(d->config, TPOT_KEY_ADDRESS, &count);
	if (getifaddrs(&all)) {
		report_unread(d, "this host's addresses", -errno);
		return;
	}
	for (size_t f = 0; f < ARRAY_SIZE(families); f++) {
		size_t i = 0;

		while (i < count && given[i].family != families[f])
			i++;
		if (i < count)
			check_given(d, all, &given[i]);
		else if (d->proxy)
			check_default(d, all, families[f]);
	}
	freeifaddrs(all);
}

struct rule_search {
	bool ours; /* has been reached */
	long rival; /* the priority of an earlier rule, or -1 */
};

static bool may_match_our_mark(const struct nlattr **attrs, bool inverted)
{
	uint32_t mark = tpot_nl_number(attrs[FRA_FWMARK]);
	uint32_t mask = tpot_nl_number(attrs[FRA_FWMASK]);

	return inverted || !((mark ^ TPOT_MARK_CLIENT) & mask);
}

static int on_rule(const struct nlmsghdr *nlh, void *arg)
{
	const struct fib_rule_hdr *rule = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[FRA_MAX + 1];
	struct rule_search *search = arg;
	uint32_t table;

	tpot_nl_index(nlh, sizeof(*rule), attrs, FRA_MAX);
	table = tpot_nl_number(attrs[FRA_TABLE]);
	if (table == TPOT_MARK_CLIENT)
		search->ours = true;
	if (!search->ours && table != RT_TABLE_LOCAL &&
	    rule->action != FR_ACT_NOP &&
	    !tpot_nl_string_is(attrs[FRA_IIFNAME], "lo") &&
	    may_match_our_mark(attrs, rule->flags & FIB_RULE_INVERT))
		search->rival = (long)tpot_nl_number(attrs[FRA_PRIORITY]);
	return 0;
}

static void check_rules(struct doctor *d, int family)
{
	struct nlmsghdr *nlh =
		tpot_nl_start(&d->route, RTM_GETRULE, NLM_F_DUMP);
	struct fib_rule_hdr *rule =
		mnl_nlmsg_put_extra_header(nlh, sizeof(*rule));
	struct rule_search search = { .rival = -1 };
	const char *ip = family == AF_INET ? "ip" : "ip -6";
	int err;

	rule->family = family;
	err = tpot_nl_talk(&d->route, nlh->nlmsg_len, on_rule, &search);
	if (err)
		report_unread(d, "the routing rules", err);
	else if (!search.ours && family == AF_INET)
		report(d, BROKEN,
		       "continue or restart tpotd, which puts it back",
		       "the routing rule for the mark %#x is gone, so plain clients' packets are dropped",
		       TPOT_MARK_CLIENT);
	else if (search.ours && search.rival >= 0)
		report(d, WARNING,
		       fix("give that rule a priority above 102; see '%s rule'",
			   ip),
		       "routing rule %ld comes before tpot's, so packets of plain clients that it matches are dropped",
		       search.rival);
}

void check_policy_routing(struct doctor *d)
{
	if (!d->plain)
		return;
	check_rules(d, AF_INET);
	if (d->ipv6)
		check_rules(d, AF_INET6);
}
