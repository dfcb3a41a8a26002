// SPDX-License-Identifier: GPL-2.0
/* Is there a listener for the module to hand connections to? */

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

#include "doctor.h"

/* From worst to best. */
enum found {
	NONE,
	ELSEWHERE,
	OPAQUE,
	FULL,
	READY,
};

struct search {
	uint16_t port;
	enum found ipv4;
	enum found ipv6;
};

static bool is_wildcard(const struct inet_diag_msg *msg)
{
	return !memcmp(msg->id.idiag_src, &in6addr_any, sizeof(in6addr_any));
}

static enum found judge(const struct inet_diag_msg *msg,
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
		return ELSEWHERE;

	if (sockopt && mnl_attr_get_payload_len(sockopt) >= sizeof(options))
		memcpy(&options, mnl_attr_get_payload(sockopt),
		       sizeof(options));
	if (!options.transparent)
		return OPAQUE;
	return msg->idiag_rqueue > msg->idiag_wqueue ? FULL : READY;
}

static int on_socket(const struct nlmsghdr *nlh, void *arg)
{
	const struct inet_diag_msg *msg = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[INET_DIAG_SOCKOPT + 1];
	struct search *search = arg;
	enum found found;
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

static int list_listeners(struct tpot_nl *nl, int family, struct search *search)
{
	struct nlmsghdr *nlh =
		tpot_nl_start(nl, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP);
	struct inet_diag_req_v2 *request =
		mnl_nlmsg_put_extra_header(nlh, sizeof(*request));

	request->sdiag_family = family;
	request->sdiag_protocol = IPPROTO_TCP;
	request->idiag_states = 1 << TCP_LISTEN;
	return tpot_nl_talk(nl, nlh->nlmsg_len, on_socket, search);
}

static void explain(struct doctor *d, enum found found, bool other_works,
		    const char *host, uint16_t port)
{
	enum severity severity = broken_if(!other_works);

	if (found == NONE)
		report(d, severity,
		       "start the proxy, or name its port with 'tpotctl set listener PORT'",
		       "there is no listener on %s:%u, so offers are not taken",
		       host, port);
	else if (found == ELSEWHERE)
		report(d, severity, fix("bind it to %s", host),
		       "the listener on port %u is bound to another address, so offers are not taken",
		       port);
	else if (found == OPAQUE)
		report(d, severity,
		       "have the proxy set IP_TRANSPARENT on it, which needs CAP_NET_ADMIN",
		       "the listener on %s:%u is not transparent, so offers are not taken",
		       host, port);
	else if (found == FULL)
		report(d, WARNING,
		       "find why the proxy is slow to accept, or raise net.core.somaxconn",
		       "the listener on %s:%u has a full queue, so new connections go around it",
		       host, port);
}

void check_listener(struct doctor *d)
{
	struct search s = { .port = tpot_config_number(d->config,
						       TPOT_KEY_LISTENER) };
	struct tpot_nl nl;
	int err;

	if (!d->proxy)
		return;
	if (!s.port) {
		report(d, BROKEN, "tpotctl set listener PORT",
		       "ports is set but listener is not, so offers are not taken");
		return;
	}

	err = tpot_nl_open(&nl, NETLINK_SOCK_DIAG);
	if (!err)
		err = list_listeners(&nl, AF_INET, &s);
	if (!err)
		err = list_listeners(&nl, AF_INET6, &s);
	tpot_nl_close(&nl);
	if (err) {
		report_unread(d, "the listening sockets", err);
		return;
	}

	explain(d, s.ipv4, s.ipv6 >= FULL, "127.0.0.1", s.port);
	if (d->ipv6 && (s.ipv6 != NONE || s.ipv4 >= FULL))
		explain(d, s.ipv6, s.ipv4 >= FULL, "[::1]", s.port);
}
