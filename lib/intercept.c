// SPDX-License-Identifier: GPL-2.0
/* Interception of plain clients: the nftables table and its policy routing. */

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <linux/netfilter/nfnetlink.h>

#include "listener.h"
#include "prefix.h"
#include "ruleset.h"
#include "steer.h"

#define DISCARD_PORT 9

struct tpot_intercept {
	struct tpot_nl nft; /* owns the table, and holds the last error */
	struct tpot_nl route;
	struct tpot_nl diag; /* closed if the kernel has no sock_diag */
	int renewals;
	uint16_t listener;
	bool installed;
	bool module_active;
	bool ipv6; /* there have been IPv6 clients */
	struct tpot_spans held; /* every port there has been */
};

struct tpot_intercept *tpot_intercept_open(void)
{
	struct tpot_intercept *intercept = calloc(1, sizeof(*intercept));
	int err;

	if (!intercept)
		return NULL;
	tpot_spans_init(&intercept->held, sizeof(uint16_t));
	intercept->renewals =
		socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	err = intercept->renewals < 0 ? -errno : 0;
	if (!err)
		err = tpot_nl_open(&intercept->nft, NETLINK_NETFILTER);
	if (!err)
		err = tpot_nl_open(&intercept->route, NETLINK_ROUTE);
	if (err) {
		tpot_intercept_close(intercept);
		errno = -err;
		return NULL;
	}
	tpot_nl_open(&intercept->diag, NETLINK_SOCK_DIAG);
	return intercept;
}

/*
 * The rules go first: a SYN that they took with no route would be dropped. The table
 * goes last, so that no successor's routing is removed.
 */
static void uninstall(struct tpot_intercept *intercept)
{
	struct tpot_batch batch;

	tpot_batch_begin(&batch, &intercept->nft);
	tpot_batch_flush_rules(&batch);
	tpot_batch_commit(&batch);
	tpot_steer_remove(&intercept->route, AF_INET);
	tpot_steer_remove(&intercept->route, AF_INET6);
}

void tpot_intercept_close(struct tpot_intercept *intercept)
{
	if (!intercept)
		return;
	if (intercept->installed)
		uninstall(intercept);
	tpot_nl_close(&intercept->nft);
	tpot_nl_close(&intercept->route);
	tpot_nl_close(&intercept->diag);
	if (intercept->renewals >= 0)
		close(intercept->renewals);
	free(intercept);
}

const char *tpot_intercept_error(const struct tpot_intercept *intercept)
{
	return intercept->nft.error;
}

static int check(struct tpot_nl *nl, const struct tpot_intercept_rules *rules)
{
	if (rules->size != sizeof(*rules))
		return tpot_nl_fail(
			nl, -EINVAL,
			"the rules have a size that libtpot %s doesn't know",
			TPOT_VERSION);
	if (rules->client_count > TPOT_PREFIXES_MAX ||
	    rules->bypass_count > TPOT_PREFIXES_MAX ||
	    rules->port_count > TPOT_PORTS_MAX)
		return tpot_nl_fail(
			nl, -E2BIG,
			"a list holds at most %d prefixes or %d port ranges",
			TPOT_PREFIXES_MAX, TPOT_PORTS_MAX);
	if (!tpot_prefixes_are_valid(rules->clients, rules->client_count) ||
	    !tpot_prefixes_are_valid(rules->bypass, rules->bypass_count) ||
	    !tpot_ports_are_valid(rules->ports, rules->port_count))
		return tpot_nl_fail(nl, -EINVAL,
				    "a prefix or port range is malformed");
	if (!rules->listener)
		return tpot_nl_fail(nl, -EINVAL, "the rules name no listener");
	return 0;
}

static void hold_ports(struct tpot_spans *held,
		       const struct tpot_intercept_rules *rules)
{
	const struct tpot_ports all = { 1, UINT16_MAX };

	if (tpot_spans_add_ports(held, rules->ports, rules->port_count))
		return;
	tpot_spans_init(held, sizeof(uint16_t));
	tpot_spans_add_ports(held, &all, 1);
}

static int explain(struct tpot_nl *nl, int err)
{
	/* Want of privilege fails the batch as a whole. */
	if (err == -EPERM && nl->failed_type != NFNL_MSG_BATCH_BEGIN)
		return tpot_nl_fail(
			nl, -EBUSY,
			"another process already intercepts in this network namespace");
	if (err == -EPERM)
		return tpot_nl_fail(nl, err,
				    "intercepting needs CAP_NET_ADMIN");
	if (err == -EEXIST)
		return tpot_nl_fail(
			nl, err,
			"an nftables table is in the way; remove it with 'nft delete table inet %s'",
			TPOT_TABLE);
	if (err == -ENOENT || err == -EOPNOTSUPP)
		return tpot_nl_fail(
			nl, err,
			"the kernel lacks one of nf_tables, nft_tproxy, nft_socket and nft_fib_inet");
	return tpot_nl_fail(nl, err, "nftables: %s", nl->error);
}

static int steer(struct tpot_intercept *intercept)
{
	int err = tpot_steer_add(&intercept->route, AF_INET);

	if (!err && intercept->ipv6) {
		err = tpot_steer_add(&intercept->route, AF_INET6);
		/* IPv6 is off, so no such SYN will come. */
		if (err == -EAFNOSUPPORT || err == -EOPNOTSUPP ||
		    err == -EACCES)
			err = 0;
	}
	if (err)
		tpot_nl_fail(
			&intercept->nft, err,
			"can't route intercepted packets to the loopback interface: %s",
			intercept->route.error);
	return err;
}

int tpot_intercept_set(struct tpot_intercept *intercept,
		       const struct tpot_intercept_rules *rules)
{
	int err = check(&intercept->nft, rules);
	bool had_ipv6 = intercept->ipv6;
	struct tpot_batch batch;

	if (err)
		return err;
	hold_ports(&intercept->held, rules);
	for (size_t i = 0; i < rules->client_count; i++)
		intercept->ipv6 |= rules->clients[i].family == AF_INET6;

	/* Routing is touched only by the table's owner, but before new rules. */
	err = intercept->installed ? steer(intercept) : 0;
	if (err) {
		intercept->ipv6 = had_ipv6;
		return err;
	}

	tpot_batch_begin(&batch, &intercept->nft);
	if (!intercept->installed)
		tpot_ruleset_create(&batch);
	tpot_ruleset_fill(&batch, rules, &intercept->held);
	err = tpot_batch_commit(&batch);
	if (err)
		return explain(&intercept->nft, err);

	intercept->installed = true;
	intercept->listener = rules->listener;
	return steer(intercept);
}

static int set_module(struct tpot_intercept *intercept, bool active)
{
	struct tpot_batch batch;
	int err;

	tpot_batch_begin(&batch, &intercept->nft);
	tpot_ruleset_module(&batch, active);
	err = tpot_batch_commit(&batch);
	if (err)
		return explain(&intercept->nft, err);
	intercept->module_active = active;
	return 0;
}

/*
 * A renewal is a marked datagram, which our output rule notes and drops. To
 * renew by netlink would start a new generation of the host's whole ruleset
 * each time, and any slow "nft list" or iptables-restore would never finish.
 */
static int send_renewal(struct tpot_intercept *intercept)
{
	const struct sockaddr_in discard = {
		.sin_family = AF_INET,
		.sin_port = htons(DISCARD_PORT),
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK),
	};
	const int mark = TPOT_MARK_RENEWAL;
	int fd = intercept->renewals, err;

	if (setsockopt(fd, SOL_SOCKET, SO_MARK, &mark, sizeof(mark)))
		err = errno;
	else if (sendto(fd, "", 0, 0, (const void *)&discard,
			sizeof(discard)) == 0)
		err = ENOENT; /* our rule is gone */
	else
		err = errno == EPERM ? 0 : errno;
	if (err)
		return tpot_nl_fail(&intercept->nft, -err,
				    "can't renew the rules: %s", strerror(err));
	return 0;
}

/* A listener whose queue is full drops SYNs, and its clients would hang. */
static int check_queue(struct tpot_intercept *intercept)
{
	struct tpot_listeners found = { .port = intercept->listener };

	if (!intercept->diag.socket ||
	    tpot_listeners_find(&intercept->diag, &found) ||
	    (found.ipv4 != TPOT_LISTENER_FULL &&
	     found.ipv6 != TPOT_LISTENER_FULL))
		return 0;
	return tpot_nl_fail(&intercept->nft, -ENOBUFS,
			    "the listener's accept queue is full");
}

int tpot_intercept_renew(struct tpot_intercept *intercept, bool module_active)
{
	int err;

	if (!intercept->installed)
		return tpot_nl_fail(&intercept->nft, -EINVAL,
				    "no rules are installed");

	/* Network managers flush policy routing. Take nothing without it. */
	err = steer(intercept);
	if (!err && module_active != intercept->module_active)
		err = set_module(intercept, module_active);
	if (!err)
		err = check_queue(intercept);
	return err ? err : send_renewal(intercept);
}
