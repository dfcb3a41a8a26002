// SPDX-License-Identifier: GPL-2.0

#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "policy.h"

/* Can the rule tell a forwarded connection from this host's own? */
static bool tells_apart(const struct fib_rule_hdr *rule,
			const struct nlattr **attrs)
{
	if (rule->action != FR_ACT_TO_TBL && rule->action != FR_ACT_GOTO)
		return false;
	if (attrs[FRA_OIFNAME] || tpot_nl_string_is(attrs[FRA_IIFNAME], "lo") ||
	    tpot_nl_number(attrs[FRA_TABLE]) == TPOT_MARK_CLIENT)
		return false;
	return rule->src_len || rule->tos || attrs[FRA_FWMASK] ||
	       attrs[FRA_IIFNAME] || attrs[FRA_SPORT_RANGE];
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
	const struct nlattr *attrs[FRA_SPORT_RANGE + 1];
	struct tpot_policy *policy = arg;
	struct tpot_selector *selector;

	tpot_nl_index(nlh, sizeof(*rule), attrs, FRA_SPORT_RANGE);
	if (rule->family == AF_INET6)
		policy += TPOT_IPV6;
	else if (rule->family != AF_INET)
		return 0;
	if (!tells_apart(rule, attrs) || policy->count == TPOT_SELECTORS_MAX)
		return 0;

	selector = &policy->selectors[policy->count++];
	if (policy->count == TPOT_SELECTORS_MAX)
		return 0;
	read_prefix(&selector->from, attrs[FRA_SRC], rule->src_len);
	read_prefix(&selector->to, attrs[FRA_DST], rule->dst_len);
	selector->mask = tpot_nl_number(attrs[FRA_FWMASK]);
	selector->mark = tpot_nl_number(attrs[FRA_FWMARK]) & selector->mask;
	snprintf(selector->iif, sizeof(selector->iif), "%s",
		 tpot_nl_string(attrs[FRA_IIFNAME]) ?: "");
	return 0;
}

static int on_route(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[RTA_OIF + 1];
	uint32_t *link = arg;

	tpot_nl_index(nlh, sizeof(struct rtmsg), attrs, RTA_OIF);
	*link = tpot_nl_number(attrs[RTA_OIF]);
	return 0;
}

/* Leaves @link alone if there is no route. */
static void find_link(struct tpot_nl *nl, const struct tpot_prefix *to,
		      uint32_t *link)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, RTM_GETROUTE, 0);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));

	route->rtm_family = to->family;
	route->rtm_dst_len = to->len;
	mnl_attr_put(nlh, RTA_DST, tpot_prefix_size(to), to->addr);
	tpot_nl_talk(nl, nlh->nlmsg_len, on_route, link);
}

int tpot_policy_read(struct tpot_nl *route,
		     struct tpot_policy policy[TPOT_FAMILY_COUNT])
{
	/* Nobody has these, so only a default route leads there. */
	static const struct tpot_prefix far[TPOT_FAMILY_COUNT] = {
		[TPOT_IPV4] = { AF_INET, 32, { 192, 0, 0, 8 } },
		[TPOT_IPV6] = { AF_INET6, 128, { 0x20 } },
	};
	struct nlmsghdr *nlh = tpot_nl_start(route, RTM_GETRULE, NLM_F_DUMP);
	int err;

	memset(policy, 0, sizeof(*policy) * TPOT_FAMILY_COUNT);
	mnl_nlmsg_put_extra_header(nlh, sizeof(struct fib_rule_hdr));
	err = tpot_nl_talk(route, nlh->nlmsg_len, on_rule, policy);

	for (int family = 0; family < TPOT_FAMILY_COUNT; family++) {
		if (!err && policy[family].count)
			find_link(route, &far[family],
				  &policy[family].own_link);
	}
	return err;
}
