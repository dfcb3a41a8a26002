// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <linux/rtnetlink.h>

#include "internal.h"

/* RFC 1918, RFC 6598 and RFC 4193. */
static const struct tpot_prefix private_blocks[] = {
	{ AF_INET, 8, { 10 } },	      { AF_INET, 10, { 100, 64 } },
	{ AF_INET, 12, { 172, 16 } }, { AF_INET, 16, { 192, 168 } },
	{ AF_INET6, 7, { 0xfc } },
};

static int on_address(const struct nlmsghdr *nlh, void *arg)
{
	const struct ifaddrmsg *msg = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[IFA_ADDRESS + 1];
	struct tpot_spans *spans = arg;
	struct tpot_prefix subnet;

	/* On a point-to-point link, IFA_ADDRESS is the other end's. */
	tpot_nl_index(nlh, sizeof(*msg), attrs, IFA_ADDRESS);
	tpot_prefix_from_attr(&subnet, attrs[IFA_ADDRESS]);
	if (msg->ifa_index == TPOT_LOOPBACK_INDEX ||
	    subnet.family != msg->ifa_family)
		return 0;

	subnet.len = msg->ifa_prefixlen;
	for (size_t i = 0; i < tpot_prefix_size(&subnet); i++)
		subnet.addr[i] &= tpot_prefix_mask(&subnet, i);
	spans += subnet.family == AF_INET6 ? TPOT_IPV6 : TPOT_IPV4;
	return tpot_spans_add_prefixes(spans, &subnet, 1) ? 0 : -E2BIG;
}

int tpot_internal_read(struct tpot_nl *route,
		       struct tpot_spans spans[TPOT_FAMILY_COUNT])
{
	struct nlmsghdr *nlh = tpot_nl_start(route, RTM_GETADDR, NLM_F_DUMP);

	tpot_spans_init(&spans[TPOT_IPV4], sizeof(struct in_addr));
	tpot_spans_init(&spans[TPOT_IPV6], sizeof(struct in6_addr));
	for (int family = 0; family < TPOT_FAMILY_COUNT; family++)
		tpot_spans_add_prefixes(&spans[family], private_blocks,
					MNL_ARRAY_SIZE(private_blocks));

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct ifaddrmsg));
	return tpot_nl_talk(route, nlh->nlmsg_len, on_address, spans);
}
