// SPDX-License-Identifier: GPL-2.0-or-later
/*
 *	100: from all fwmark 0x1052 iif lo goto 102
 *	101: from all fwmark 0x1052 lookup 4178
 *	102: from all nop
 *	local default dev lo table 4178
 *
 * Rule 100 exempts the lookups that the host makes for itself, which carry the
 * mark under src_valid_mark, fwmark_reflect and tcp_fwmark_accept. Without it
 * the reverse-path check would take every client's address for a local one.
 */

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "steer.h"
#include "tpot.h"

#define TABLE TPOT_MARK_CLIENT

/* systemd-networkd removes rules and routes of any other protocol. */
#define PROTOCOL RTPROT_KERNEL

enum step {
	STEP_ROUTE,
	STEP_LANDING,
	STEP_EXEMPT,
	STEP_LOOKUP,
	STEP_COUNT,
};

enum {
	PRIORITY_EXEMPT = 100,
	PRIORITY_LOOKUP,
	PRIORITY_LANDING,
};

static void put_route(struct nlmsghdr *nlh, int family)
{
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));

	route->rtm_family = family;
	route->rtm_protocol = PROTOCOL;
	route->rtm_scope = RT_SCOPE_HOST;
	route->rtm_type = RTN_LOCAL;
	mnl_attr_put_u32(nlh, RTA_TABLE, TABLE);
	mnl_attr_put_u32(nlh, RTA_OIF, TPOT_LOOPBACK_INDEX);
}

static void put_rule(struct nlmsghdr *nlh, int family, enum step step)
{
	struct fib_rule_hdr *rule =
		mnl_nlmsg_put_extra_header(nlh, sizeof(*rule));

	rule->family = family;
	mnl_attr_put_u8(nlh, FRA_PROTOCOL, PROTOCOL);
	if (step == STEP_LANDING) {
		rule->action = FR_ACT_NOP;
		mnl_attr_put_u32(nlh, FRA_PRIORITY, PRIORITY_LANDING);
		return;
	}

	mnl_attr_put_u32(nlh, FRA_FWMARK, TPOT_MARK_CLIENT);
	if (step == STEP_EXEMPT) {
		rule->action = FR_ACT_GOTO;
		mnl_attr_put_u32(nlh, FRA_PRIORITY, PRIORITY_EXEMPT);
		mnl_attr_put_strz(nlh, FRA_IIFNAME, "lo");
		mnl_attr_put_u32(nlh, FRA_GOTO, PRIORITY_LANDING);
	} else {
		rule->action = FR_ACT_TO_TBL;
		mnl_attr_put_u32(nlh, FRA_PRIORITY, PRIORITY_LOOKUP);
		mnl_attr_put_u32(nlh, FRA_TABLE, TABLE);
	}
}

static int change(struct tpot_nl *nl, int family, enum step step, bool add)
{
	uint16_t flags = add ? NLM_F_CREATE | NLM_F_EXCL : 0;
	struct nlmsghdr *nlh;

	if (step == STEP_ROUTE) {
		nlh = tpot_nl_start(nl, add ? RTM_NEWROUTE : RTM_DELROUTE,
				    flags);
		put_route(nlh, family);
	} else {
		nlh = tpot_nl_start(nl, add ? RTM_NEWRULE : RTM_DELRULE, flags);
		put_rule(nlh, family, step);
	}
	return tpot_nl_talk(nl, nlh->nlmsg_len, NULL, NULL);
}

int tpot_steer_add(struct tpot_nl *route, int family)
{
	for (int step = 0; step < STEP_COUNT; step++) {
		int err = change(route, family, step, true);

		if (err && err != -EEXIST)
			return err;
	}
	return 0;
}

void tpot_steer_remove(struct tpot_nl *route, int family)
{
	for (int step = STEP_COUNT - 1; step >= 0; step--)
		change(route, family, step, false);
}
