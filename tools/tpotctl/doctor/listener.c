// SPDX-License-Identifier: GPL-2.0-or-later
/* Is there a listener for the module to hand connections to? */

#include "doctor.h"
#include "listener.h"

static void explain(struct doctor *d, enum tpot_listener found,
		    bool other_works, const char *host, uint16_t port)
{
	enum severity severity = broken_if(!other_works);

	if (found == TPOT_LISTENER_NONE)
		report(d, severity,
		       "start the proxy, or name its port with 'tpotctl set listener PORT'",
		       "there is no listener on %s:%u, so offers are not taken",
		       host, port);
	else if (found == TPOT_LISTENER_ELSEWHERE)
		report(d, severity, fix("bind it to %s", host),
		       "the listener on port %u is bound to another address, so offers are not taken",
		       port);
	else if (found == TPOT_LISTENER_OPAQUE)
		report(d, severity,
		       "have the proxy set IP_TRANSPARENT on it, which needs CAP_NET_ADMIN",
		       "the listener on %s:%u is not transparent, so offers are not taken",
		       host, port);
	else if (found == TPOT_LISTENER_FULL)
		report(d, WARNING,
		       "find why the proxy is slow to accept, or raise net.core.somaxconn",
		       "the listener on %s:%u has a full queue, so new connections go around it",
		       host, port);
}

void check_listener(struct doctor *d)
{
	struct tpot_listeners s = { .port = tpot_config_number(
					    d->config, TPOT_KEY_LISTENER) };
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
		err = tpot_listeners_find(&nl, &s);
	tpot_nl_close(&nl);
	if (err) {
		report_unread(d, "the listening sockets", err);
		return;
	}

	explain(d, s.ipv4, s.ipv6 >= TPOT_LISTENER_READY, "127.0.0.1", s.port);
	if (d->ipv6 &&
	    (s.ipv6 != TPOT_LISTENER_NONE || s.ipv4 >= TPOT_LISTENER_READY))
		explain(d, s.ipv6, s.ipv4 >= TPOT_LISTENER_READY, "[::1]",
			s.port);
}
