// SPDX-License-Identifier: GPL-2.0-or-later
/* The module's counters. */

#include "family.h"

struct listener {
	tpot_stat_fn *fn;
	void *arg;
};

static int on_stat(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[TPOT_A_STAT_MAX + 1];
	const struct listener *listener = arg;
	struct tpot_stat stat;

	tpot_nl_index(nlh, GENL_HDRLEN, attrs, TPOT_A_STAT_MAX);
	stat.name = tpot_nl_string(attrs[TPOT_A_STAT_NAME]);
	stat.help = tpot_nl_string(attrs[TPOT_A_STAT_HELP]);
	stat.value = tpot_nl_number(attrs[TPOT_A_STAT_VALUE]);
	if (!stat.name || !stat.help)
		return -EBADMSG;
	return listener->fn(&stat, listener->arg);
}

int tpot_stats_dump(struct tpot *tpot, tpot_stat_fn *fn, void *arg)
{
	struct listener listener = { fn, arg };
	const struct tpot_request request = {
		.cmd = TPOT_CMD_STATS_GET,
		.flags = NLM_F_DUMP,
		.reply = on_stat,
		.out = &listener,
	};

	return tpot_family_request(tpot, &request);
}
