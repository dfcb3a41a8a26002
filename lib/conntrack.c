// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Not every kernel can list its netfilter hooks. So this sends a SYN to a decoy,
 * and asks whether conntrack has seen it.
 */

#include <netinet/in.h>
#include <unistd.h>
#include <linux/netfilter_ipv4.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include "conntrack.h"

/* Returns 0 if it has, -ENOPROTOOPT if it isn't loaded, or another error. */
static int probe(int decoy, int level)
{
	struct sockaddr_storage addr = { 0 };
	socklen_t len = sizeof(addr);
	int fd, err = 0;

	if (getsockname(decoy, (struct sockaddr *)&addr, &len))
		return -errno;
	fd = socket(addr.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
		    0);
	if (fd < 0)
		return -errno;

	/* The option has the same number in IPv6. */
	if ((connect(fd, (struct sockaddr *)&addr, len) &&
	     errno != EINPROGRESS) ||
	    getsockopt(fd, level, SO_ORIGINAL_DST, &addr, &len))
		err = -errno;
	close(fd);
	return err;
}

static int on_stats(const struct nlmsghdr *nlh, void *found)
{
	const struct nlattr *attrs[CTA_STATS_GLOBAL_ENTRIES + 1];

	tpot_nl_index(nlh, sizeof(struct nfgenmsg), attrs,
		      CTA_STATS_GLOBAL_ENTRIES);
	*(bool *)found = tpot_nl_number(attrs[CTA_STATS_GLOBAL_ENTRIES]);
	return 0;
}

static bool has_entries(struct tpot_nl *nl)
{
	struct nlmsghdr *nlh = tpot_nl_start(
		nl, NFNL_SUBSYS_CTNETLINK << 8 | IPCTNL_MSG_CT_GET_STATS, 0);
	bool found = false;

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct nfgenmsg));
	tpot_nl_talk(nl, nlh->nlmsg_len, on_stats, &found);
	return found;
}

void tpot_conntrack_runs(struct tpot_nl *nl, const struct tpot_decoys *decoys,
			 bool runs[TPOT_FAMILY_COUNT])
{
	int err = probe(decoys->fd[TPOT_IPV4], SOL_IP);

	runs[TPOT_IPV4] = !err;
	runs[TPOT_IPV6] = !probe(decoys->fd[TPOT_IPV6], SOL_IPV6);

	/* The host's rules may keep loopback from conntrack. */
	if (err == -ENOENT && !runs[TPOT_IPV6] && has_entries(nl)) {
		runs[TPOT_IPV4] = true;
		runs[TPOT_IPV6] = true;
	}
}
