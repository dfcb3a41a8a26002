// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "policy.h"

/* FRA_DSCP and FRA_FLOWLABEL, which older headers lack. */
#define RULE_DSCP 25
#define RULE_FLOWLABEL 26
#define FIRST_EPHEMERAL_PORT 32768

struct reading {
	struct tpot_policy *policy;
	struct fib_rule_port_range ports; /* from the lowest to the highest */
};

static struct fib_rule_port_range read_ports(const struct nlattr *attr)
{
	struct fib_rule_port_range range = { 0, UINT16_MAX };

	if (attr && mnl_attr_get_payload_len(attr) == sizeof(range))
		memcpy(&range, mnl_attr_get_payload(attr), sizeof(range));
	return range;
}

/* Is it certain that none of the connections fits the rule? */
static bool is_for_others(const struct reading *r, const struct nlattr **attrs)
{
	struct fib_rule_port_range to = read_ports(attrs[FRA_DPORT_RANGE]);
	uint64_t protocol = tpot_nl_number(attrs[FRA_IP_PROTO]);

	return attrs[FRA_OIFNAME] || (protocol && protocol != IPPROTO_TCP) ||
	       to.end < r->ports.start || to.start > r->ports.end ||
	       tpot_nl_number(attrs[FRA_FWMARK]) == TPOT_MARK_CLIENT;
}

/* Can the rule tell a forwarded connection from this host's own? */
static bool tells_apart(const struct fib_rule_hdr *rule,
			const struct nlattr **attrs)
{
	return rule->src_len || rule->tos || attrs[FRA_FWMASK] ||
	       attrs[FRA_IIFNAME] || attrs[FRA_SPORT_RANGE] ||
	       attrs[FRA_UID_RANGE] || attrs[FRA_TUN_ID] || attrs[RULE_DSCP] ||
	       attrs[RULE_FLOWLABEL];
}

static bool fits_mark(const struct nlattr **attrs, uint32_t mark)
{
	return !((tpot_nl_number(attrs[FRA_FWMARK]) ^ mark) &
		 tpot_nl_number(attrs[FRA_FWMASK]));
}

/* Might the rule fit some of this host's own connections, and not others? */
static bool is_erratic(const struct reading *r, const struct nlattr **attrs)
{
	struct fib_rule_port_range from = read_ports(attrs[FRA_SPORT_RANGE]);
	struct fib_rule_port_range to = read_ports(attrs[FRA_DPORT_RANGE]);
	bool fits = fits_mark(attrs, 0);

	if (attrs[FRA_IIFNAME] && !tpot_nl_string_is(attrs[FRA_IIFNAME], "lo"))
		return false;
	if (fits != fits_mark(attrs, TPOT_MARK_OFFER) ||
	    fits != fits_mark(attrs, TPOT_MARK_VERIFIED))
		return true;
	return fits && (to.start > r->ports.start || to.end < r->ports.end ||
			(from.start && from.end >= FIRST_EPHEMERAL_PORT));
}

static void read_prefix(struct tpot_prefix *prefix, const struct nlattr *attr,
			uint8_t len)
{
	if (!attr)
		return;
	tpot_prefix_from_attr(prefix, attr);
	prefix->len = len;
}

static int on_rule(const struct nlmsghdr *nlh, void *arg)
{
	const struct fib_rule_hdr *rule = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RULE_FLOWLABEL + 1];
	struct tpot_selector *selector;
	struct tpot_policy *policy;
	struct reading *r = arg;

	tpot_nl_index(nlh, sizeof(*rule), attrs, RULE_FLOWLABEL);
	if (rule->family == AF_INET6)
		r += TPOT_IPV6;
	else if (rule->family != AF_INET)
		return 0;
	if (rule->action == FR_ACT_NOP || is_for_others(r, attrs))
		return 0;
	policy = r->policy;
	policy->sender.is_erratic |= is_erratic(r, attrs);
	if (!tells_apart(rule, attrs) || policy->count == TPOT_SELECTORS_MAX)
		return 0;

	/* These leave it empty, so that it matches everything. */
	selector = &policy->selectors[policy->count++];
	if (policy->count == TPOT_SELECTORS_MAX ||
	    rule->flags & FIB_RULE_INVERT)
		return 0;

	/* A rule for this host's own packets sets every client apart. */
	read_prefix(&selector->to, attrs[FRA_DST], rule->dst_len);
	if (tpot_nl_string_is(attrs[FRA_IIFNAME], "lo") || attrs[FRA_UID_RANGE])
		return 0;
	read_prefix(&selector->from, attrs[FRA_SRC], rule->src_len);
	selector->mask = tpot_nl_number(attrs[FRA_FWMASK]);
	selector->mark = tpot_nl_number(attrs[FRA_FWMARK]) & selector->mask;
	snprintf(selector->iif, sizeof(selector->iif), "%s",
		 tpot_nl_string(attrs[FRA_IIFNAME]) ?: "");
	return 0;
}

static int find_exits(struct tpot_nl *route, const struct reading *r, int af)
{
	struct tpot_policy *policy = r->policy;
	int err;

	if (!policy->count)
		return 0;
	if (!policy->sender.is_erratic) {
		err = tpot_exits_read(route, af, &policy->sender,
				      &policy->exits);
		if (err != -E2BIG)
			return err;
	}

	/* Nothing can be promised, so everything is selected. */
	*policy = (struct tpot_policy){ .sender = policy->sender, .count = 1 };
	return 0;
}

int tpot_policy_read(struct tpot_nl *route, const struct tpot_spans *ports,
		     struct tpot_policy policy[TPOT_FAMILY_COUNT])
{
	struct nlmsghdr *nlh = tpot_nl_start(route, RTM_GETRULE, NLM_F_DUMP);
	struct fib_rule_port_range range = { 0 };
	struct reading r[TPOT_FAMILY_COUNT];
	int err;

	if (ports->count) {
		range.start = tpot_span_port(ports->span[0].first);
		range.end = tpot_span_port(ports->span[ports->count - 1].last);
	}
	for (int family = 0; family < TPOT_FAMILY_COUNT; family++)
		r[family] = (struct reading){ &policy[family], range };

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct fib_rule_hdr));
	err = tpot_nl_talk(route, nlh->nlmsg_len, on_rule, r);
	if (!err)
		err = find_exits(route, &r[TPOT_IPV4], AF_INET);
	return err ?: find_exits(route, &r[TPOT_IPV6], AF_INET6);
}
