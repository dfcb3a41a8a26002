// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

#include "listener.h"

static bool is_wildcard(const struct inet_diag_msg *msg)
{
	return !memcmp(msg->id.idiag_src, &in6addr_any, sizeof(in6addr_any));
}

static enum tpot_listener judge(const struct inet_diag_msg *msg,
				const struct nlattr *sockopt)
{
	struct inet_diag_sockopt options = { 0 };
	bool loopback;

	if (msg->idiag_family == AF_INET)
		loopback = msg->id.idiag_src[0] == htonl(INADDR_LOOPBACK);
	else
		loopback = !memcmp(msg->id.idiag_src, &in6addr_loopback,
				   sizeof(in6addr_loopback));
	if (!loopback && !is_wildcard(msg))
		return TPOT_LISTENER_ELSEWHERE;

	if (sockopt && mnl_attr_get_payload_len(sockopt) >= sizeof(options))
		memcpy(&options, mnl_attr_get_payload(sockopt),
		       sizeof(options));
	if (!options.transparent)
		return TPOT_LISTENER_OPAQUE;
	return msg->idiag_rqueue > msg->idiag_wqueue ? TPOT_LISTENER_FULL :
						       TPOT_LISTENER_READY;
}

static int on_socket(const struct nlmsghdr *nlh, void *arg)
{
	const struct inet_diag_msg *msg = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[INET_DIAG_SOCKOPT + 1];
	struct tpot_listeners *search = arg;
	enum tpot_listener found;
	bool ipv6, dual;

	if (ntohs(msg->id.idiag_sport) != search->port)
		return 0;
	tpot_nl_index(nlh, sizeof(*msg), attrs, INET_DIAG_SOCKOPT);
	found = judge(msg, attrs[INET_DIAG_SOCKOPT]);
	ipv6 = msg->idiag_family == AF_INET6;
	dual = is_wildcard(msg) && !tpot_nl_number(attrs[INET_DIAG_SKV6ONLY]);

	if (ipv6 && found > search->ipv6)
		search->ipv6 = found;
	if ((!ipv6 || dual) && found > search->ipv4)
		search->ipv4 = found;
	return 0;
}

static int list_listeners(struct tpot_nl *nl, int family,
			  struct tpot_listeners *search)
{
	struct nlmsghdr *nlh =
		tpot_nl_start(nl, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP);
	struct inet_diag_req_v2 *request =
		mnl_nlmsg_put_extra_header(nlh, sizeof(*request));

	request->sdiag_family = family;
	request->sdiag_protocol = IPPROTO_TCP;
	request->id.idiag_sport = htons(search->port);
	request->idiag_states = 1 << TCP_LISTEN;
	return tpot_nl_talk(nl, nlh->nlmsg_len, on_socket, search);
}

int tpot_listeners_find(struct tpot_nl *diag, struct tpot_listeners *found)
{
	int err;

	found->ipv4 = TPOT_LISTENER_NONE;
	found->ipv6 = TPOT_LISTENER_NONE;
	err = list_listeners(diag, AF_INET, found);
	return err ? err : list_listeners(diag, AF_INET6, found);
}
