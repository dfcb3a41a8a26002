// SPDX-License-Identifier: GPL-2.0-or-later
/* Interception of plain clients: the nftables tables and their policy routing. */

#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nfnetlink.h>

#include "adopt.h"
#include "bridge.h"
#include "conntrack.h"
#include "decoy.h"
#include "internal.h"
#include "listener.h"
#include "prefix.h"
#include "reinject.h"
#include "retry.h"
#include "ruleset.h"
#include "steer.h"
#include "trial.h"

#define DISCARD_PORT 9

/* Routes and legacy iptables can change without a new generation of nftables. */
#define RENEWALS_PER_TRIAL 20

struct tpot_intercept {
	struct tpot_nl nft; /* owns the tables, and holds the last error */
	struct tpot_nl route;
	struct tpot_nl diag; /* closed if the kernel has no sock_diag */
	int renewals;
	uint16_t listener;
	bool installed;
	struct tpot_decoys decoys;
	struct tpot_switches switches;
	bool tracked[TPOT_FAMILY_COUNT]; /* conntrack has been seen to run */
	bool ipv6; /* there have been IPv6 clients */
	bool ipv6_is_off; /* on the loopback interface, at least */
	struct tpot_spans held; /* every port there has been */
	struct tpot_spans internal[TPOT_FAMILY_COUNT];
	struct tpot_policy policy[TPOT_FAMILY_COUNT];
	struct tpot_trials trials[TPOT_FAMILY_COUNT];
	uint32_t tried_generation;
	unsigned int renewals_to_trial;
	bool has_ipsec; /* the kernel does */
	char bridge_name[IFNAMSIZ]; /* the last there has been */
	bool takes_bridged;
	struct tpot_bridge bridge; /* as it is hooked */
	struct tpot_nexthops nexthops; /* on that bridge */
};

struct tpot_intercept *tpot_intercept_open(void)
{
	struct tpot_intercept *intercept = calloc(1, sizeof(*intercept));
	int err;

	if (!intercept)
		return NULL;
	tpot_decoys_init(&intercept->decoys);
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
	tpot_decoys_close(&intercept->decoys);
	if (intercept->renewals >= 0)
		close(intercept->renewals);
	free(intercept);
}

void tpot_intercept_leave(struct tpot_intercept *intercept)
{
	intercept->installed = false;
	tpot_intercept_close(intercept);
}

int tpot_intercept_export(const struct tpot_intercept *intercept,
			  struct tpot_tables *tables)
{
	memset(tables, 0, sizeof(*tables));
	tables->version = TPOT_TABLES_VERSION;
	tables->ipv6 = intercept->ipv6;
	tables->has_ipsec = intercept->has_ipsec;
	memcpy(tables->tracked, intercept->tracked, sizeof(tables->tracked));
	tables->takes_bridged = intercept->takes_bridged;
	tables->listener = intercept->listener;
	memcpy(tables->bridge_name, intercept->bridge_name, IFNAMSIZ);
	tables->bridge = intercept->bridge;
	tables->held_count = intercept->held.count;
	for (size_t i = 0; i < intercept->held.count; i++) {
		const struct tpot_span *span = &intercept->held.span[i];

		tables->held[i].first = tpot_span_port(span->first);
		tables->held[i].last = tpot_span_port(span->last);
	}
	return mnl_socket_get_fd(intercept->nft.socket);
}

int tpot_intercept_adopt(struct tpot_intercept *intercept, int fd,
			 const struct tpot_tables *tables)
{
	int err = tpot_nl_adopt(&intercept->nft, fd);

	if (err)
		return err;
	if (tables->version != TPOT_TABLES_VERSION)
		return tpot_nl_fail(
			&intercept->nft, -EPROTO,
			"they are of another version; stop tpotd, and start it again");
	intercept->installed = true;
	intercept->ipv6 = tables->ipv6;
	intercept->has_ipsec = tables->has_ipsec;
	memcpy(intercept->tracked, tables->tracked, sizeof(tables->tracked));
	intercept->takes_bridged = tables->takes_bridged;
	intercept->listener = tables->listener;
	memcpy(intercept->bridge_name, tables->bridge_name, IFNAMSIZ);
	intercept->bridge = tables->bridge;
	tpot_spans_add_ports(&intercept->held, tables->held,
			     tables->held_count);
	tpot_decoys_open(&intercept->decoys);
	return 0;
}

const char *tpot_intercept_error(const struct tpot_intercept *intercept)
{
	return intercept->nft.error;
}

/* Copies @given, whose struct may end before the members that were added. */
static int read_rules(struct tpot_nl *nl,
		      const struct tpot_intercept_rules *given,
		      struct tpot_intercept_rules *rules)
{
	if (given->size != sizeof(*rules) &&
	    given->size != offsetof(struct tpot_intercept_rules, privates))
		return tpot_nl_fail(
			nl, -EINVAL,
			"the rules have a size that libtpot %s doesn't know",
			TPOT_VERSION);
	memset(rules, 0, sizeof(*rules));
	memcpy(rules, given, given->size);

	if (rules->client_count > TPOT_PREFIXES_MAX ||
	    rules->bypass_count > TPOT_PREFIXES_MAX ||
	    rules->private_count > TPOT_PREFIXES_MAX ||
	    rules->port_count > TPOT_PORTS_MAX)
		return tpot_nl_fail(
			nl, -E2BIG,
			"a list holds at most %d prefixes or %d port ranges",
			TPOT_PREFIXES_MAX, TPOT_PORTS_MAX);
	if (!tpot_prefixes_are_valid(rules->clients, rules->client_count) ||
	    !tpot_prefixes_are_valid(rules->bypass, rules->bypass_count) ||
	    !tpot_prefixes_are_valid(rules->privates, rules->private_count) ||
	    !tpot_ports_are_valid(rules->ports, rules->port_count))
		return tpot_nl_fail(nl, -EINVAL,
				    "a prefix or port range is malformed");
	if (rules->bridge &&
	    (!*rules->bridge || strlen(rules->bridge) >= IFNAMSIZ))
		return tpot_nl_fail(nl, -EINVAL,
				    "no link can have the bridge's name");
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
			"an nftables table is in the way; delete those named %s from 'nft list tables'",
			TPOT_TABLE);
	if (err == -ENOENT || err == -EOPNOTSUPP)
		return tpot_nl_fail(
			nl, err,
			"the kernel lacks one of nf_tables, nft_tproxy, nft_socket, nft_fib_inet, nft_dup_ipv4 and nft_dup_ipv6");
	return tpot_nl_fail(nl, err, "nftables: %s", nl->error);
}

static int steer(struct tpot_intercept *intercept)
{
	int err = tpot_steer_add(&intercept->route, AF_INET);

	if (!err && intercept->ipv6) {
		err = tpot_steer_add(&intercept->route, AF_INET6);
		intercept->ipv6_is_off = err == -EAFNOSUPPORT ||
					 err == -EOPNOTSUPP || err == -EACCES;
		if (intercept->ipv6_is_off)
			err = 0;
	}
	if (err)
		tpot_nl_fail(
			&intercept->nft, err,
			"can't route intercepted packets to the loopback interface: %s",
			intercept->route.error);
	return err;
}

static int commit(struct tpot_batch *batch)
{
	int err = tpot_batch_commit(batch);

	return err ? explain(batch->nl, err) : 0;
}

static void add_bridge(struct tpot_intercept *intercept,
		       struct tpot_batch *batch, bool takes)
{
	if (!*intercept->bridge_name)
		tpot_bridge_create(batch);
	tpot_reinject_bridged(batch, TPOT_IPV4);
	if (intercept->ipv6)
		tpot_reinject_bridged(batch, TPOT_IPV6);
	tpot_ruleset_bridged(batch, takes);
	tpot_ruleset_nexthops(batch, &intercept->nexthops);
	tpot_bridge_fill(batch, &intercept->bridge);
}

/* Unhooks the ports that have left, and finds those that there are. */
static int read_bridge(struct tpot_intercept *intercept,
		       struct tpot_bridge *now)
{
	int err = tpot_bridge_read(&intercept->route, intercept->bridge_name,
				   now);

	tpot_bridge_prune(&intercept->nft, &intercept->bridge, now);
	return err;
}

static int install(struct tpot_intercept *intercept,
		   const struct tpot_intercept_rules *rules, bool had_ipv6)
{
	struct tpot_bridge now;
	struct tpot_batch batch;

	if (*intercept->bridge_name)
		read_bridge(intercept, &now);
	tpot_batch_begin(&batch, &intercept->nft);
	if (!intercept->installed) {
		tpot_ruleset_create(&batch);
		tpot_trials_create(&batch);
		tpot_reinject_create(&batch, TPOT_IPV4);
	}
	if (intercept->ipv6 && !had_ipv6)
		tpot_reinject_create(&batch, TPOT_IPV6);
	tpot_ruleset_fill(&batch, rules, &intercept->held,
			  intercept->decoys.port);
	tpot_ruleset_policy(&batch, intercept->policy, intercept->has_ipsec);
	tpot_trials_fill(&batch);
	tpot_trials_bar(&batch, intercept->trials,
			rules->bridge ? if_nametoindex(rules->bridge) : 0);
	if (rules->bridge || *intercept->bridge_name)
		add_bridge(intercept, &batch, rules->bridge);
	return commit(&batch);
}

/* Connections that were taken would not survive the unhooking of their ports. */
static int check_new_bridge(struct tpot_intercept *intercept, const char *name)
{
	struct tpot_bridge bridge;
	int err;

	if (!intercept->installed || !name ||
	    !strcmp(name, intercept->bridge_name))
		return 0;
	err = tpot_bridge_read(&intercept->route, name, &bridge);
	if (err)
		return tpot_nl_fail(&intercept->nft, err,
				    "can't take what %s passes: %s", name,
				    intercept->route.error);
	if (intercept->bridge.port_count &&
	    intercept->bridge.index != bridge.index)
		return tpot_nl_fail(
			&intercept->nft, -EBUSY,
			"to move from the bridge %s to %s, stop tpotd and start it again",
			intercept->bridge_name, name);
	return 0;
}

int tpot_intercept_set(struct tpot_intercept *intercept,
		       const struct tpot_intercept_rules *given)
{
	struct tpot_intercept_rules rules = { 0 };
	int err = read_rules(&intercept->nft, given, &rules);
	bool had_ipv6 = intercept->ipv6;

	if (!err)
		err = check_new_bridge(intercept, rules.bridge);
	if (err)
		return err;
	err = tpot_decoys_open(&intercept->decoys);
	if (err == -EPERM)
		return tpot_nl_fail(&intercept->nft, err,
				    "intercepting needs CAP_NET_ADMIN");
	if (err)
		return tpot_nl_fail(
			&intercept->nft, err,
			"can't listen on the loopback interface: %s",
			strerror(-err));

	hold_ports(&intercept->held, &rules);
	for (size_t i = 0; i < rules.client_count; i++)
		intercept->ipv6 |= rules.clients[i].family == AF_INET6;

	/* Routing is touched only by the table's owner, but before new rules. */
	err = intercept->installed ? steer(intercept) : 0;
	intercept->has_ipsec |= !intercept->installed;
	if (!err)
		err = install(intercept, &rules, had_ipv6);
	if (err == -EOPNOTSUPP && !intercept->installed) {
		intercept->has_ipsec = false;
		err = install(intercept, &rules, had_ipv6);
	}
	if (err) {
		intercept->ipv6 = had_ipv6;
		return err;
	}

	intercept->installed = true;
	intercept->listener = rules.listener;
	intercept->takes_bridged = rules.bridge;
	if (rules.bridge)
		snprintf(intercept->bridge_name, IFNAMSIZ, "%s", rules.bridge);
	return steer(intercept);
}

static int set_switches(struct tpot_intercept *intercept,
			const struct tpot_switches *on)
{
	struct tpot_batch batch;
	int err;

	if (!memcmp(on, &intercept->switches, sizeof(*on)))
		return 0;
	tpot_batch_begin(&batch, &intercept->nft);
	tpot_ruleset_switches(&batch, on);
	err = commit(&batch);
	if (!err)
		intercept->switches = *on;
	return err;
}

static int set_internal(struct tpot_intercept *intercept,
			const struct tpot_spans *spans)
{
	struct tpot_batch batch;
	int err;

	if (tpot_spans_equal(&spans[TPOT_IPV4],
			     &intercept->internal[TPOT_IPV4]) &&
	    tpot_spans_equal(&spans[TPOT_IPV6],
			     &intercept->internal[TPOT_IPV6]))
		return 0;
	tpot_batch_begin(&batch, &intercept->nft);
	tpot_ruleset_internal(&batch, spans);
	err = commit(&batch);
	if (!err)
		memcpy(intercept->internal, spans, sizeof(intercept->internal));
	return err;
}

static int follow_subnets(struct tpot_intercept *intercept)
{
	struct tpot_spans *spans = malloc(sizeof(intercept->internal));
	int err;

	if (!spans)
		return tpot_nl_fail(&intercept->nft, -ENOMEM, "out of memory");
	err = tpot_internal_read(&intercept->route, spans);
	if (err == -E2BIG)
		tpot_nl_fail(&intercept->nft, err,
			     "this host has over %d public subnets",
			     TPOT_PREFIXES_MAX);
	else if (err)
		tpot_nl_fail(&intercept->nft, err,
			     "can't read this host's addresses: %s",
			     intercept->route.error);
	else
		err = set_internal(intercept, spans);
	free(spans);
	return err;
}

static int run_trials(struct tpot_intercept *intercept,
		      struct tpot_trials *trials)
{
	uint32_t mark = intercept->switches.module ? TPOT_MARK_OFFER : 0;
	int err = 0;

	for (int family = 0; !err && family <= intercept->ipv6; family++)
		err = tpot_trials_run(&intercept->nft, &intercept->route,
				      family, &intercept->held, mark,
				      &trials[family]);
	if (err)
		tpot_nl_fail(&intercept->nft, err,
			     "can't try this host's firewall: %s",
			     strerror(-err));
	return err;
}

static int follow_firewall(struct tpot_intercept *intercept)
{
	uint32_t generation = tpot_trials_generation(&intercept->nft);
	struct tpot_trials trials[TPOT_FAMILY_COUNT] = { 0 };
	struct tpot_batch batch;
	int err;

	if (generation == intercept->tried_generation &&
	    intercept->renewals_to_trial) {
		intercept->renewals_to_trial--;
		return 0;
	}
	err = run_trials(intercept, trials);
	if (!err && memcmp(trials, intercept->trials, sizeof(trials)) != 0) {
		tpot_batch_begin(&batch, &intercept->nft);
		tpot_trials_bar(&batch, trials,
				intercept->takes_bridged ?
					if_nametoindex(intercept->bridge_name) :
					0);
		err = commit(&batch);
	}
	if (err)
		return err;
	memcpy(intercept->trials, trials, sizeof(trials));
	intercept->tried_generation = generation;
	intercept->renewals_to_trial = RENEWALS_PER_TRIAL - 1;
	return 0;
}

static int follow_policy(struct tpot_intercept *intercept)
{
	struct tpot_policy policy[TPOT_FAMILY_COUNT] = {
		{ .sender = intercept->trials[TPOT_IPV4].sender },
		{ .sender = intercept->trials[TPOT_IPV6].sender },
	};
	struct tpot_batch batch;
	int err = tpot_policy_read(&intercept->route, &intercept->held, policy);

	if (err)
		return tpot_nl_fail(&intercept->nft, err,
				    "can't read this host's routing rules: %s",
				    intercept->route.error);
	if (!memcmp(policy, intercept->policy, sizeof(policy)))
		return 0;
	tpot_batch_begin(&batch, &intercept->nft);
	tpot_ruleset_policy(&batch, policy, intercept->has_ipsec);
	err = commit(&batch);
	if (!err)
		memcpy(intercept->policy, policy, sizeof(policy));
	return err;
}

/* Returns NULL, or why it failed. */
static const char *follow_nexthops(struct tpot_intercept *intercept,
				   uint32_t link)
{
	const struct tpot_sender senders[TPOT_FAMILY_COUNT] = {
		intercept->policy[TPOT_IPV4].sender,
		intercept->policy[TPOT_IPV6].sender,
	};
	struct tpot_sought sought = { 0 };
	struct tpot_nexthops now;
	struct tpot_batch batch;
	int err = tpot_nexthops_read(&intercept->route, link, senders, &now);

	if (!err)
		tpot_ruleset_sought(&intercept->nft, &sought);
	for (size_t i = 0; i < sought.count; i++)
		tpot_nexthops_add_host(&intercept->route, link, senders,
				       &sought.hosts[i], &now);

	if (memcmp(&now, &intercept->nexthops, sizeof(now)) != 0) {
		tpot_batch_begin(&batch, &intercept->nft);
		tpot_ruleset_nexthops(&batch, &now);
		if (tpot_batch_commit(&batch))
			return intercept->nft.error;
		intercept->nexthops = now;
	}
	return err ? intercept->route.error : NULL;
}

static int follow_bridge(struct tpot_intercept *intercept)
{
	struct tpot_bridge now;
	struct tpot_batch batch;
	const char *why = NULL;

	if (!*intercept->bridge_name)
		return 0;
	if (read_bridge(intercept, &now)) {
		why = intercept->route.error;
	} else if (memcmp(&now, &intercept->bridge, sizeof(now)) != 0) {
		tpot_batch_begin(&batch, &intercept->nft);
		tpot_bridge_fill(&batch, &now);
		if (tpot_batch_commit(&batch))
			why = intercept->nft.error;
	}

	if (why)
		intercept->bridge.index = 0;
	else
		intercept->bridge = now;
	if (!intercept->takes_bridged)
		return 0;
	why = why ?: follow_nexthops(intercept, now.index);
	if (!why)
		return 0;
	return tpot_nl_fail(&intercept->nft, -ENODEV,
			    "can't take what %s passes: %s",
			    intercept->bridge_name, why);
}

uint32_t tpot_intercept_bridge(const struct tpot_intercept *intercept)
{
	return intercept->takes_bridged ? intercept->bridge.index : 0;
}

/* Rules that ask conntrack would start it, so they wait until it runs. */
static int follow_conntrack(struct tpot_intercept *intercept)
{
	bool *tracked = intercept->tracked, runs[TPOT_FAMILY_COUNT];
	struct tpot_batch batch;
	int err;

	if (tracked[TPOT_IPV4] && (tracked[TPOT_IPV6] || !intercept->ipv6))
		return 0;
	tpot_conntrack_runs(&intercept->nft, &intercept->decoys, runs);
	runs[TPOT_IPV6] &= intercept->ipv6;

	for (int family = 0; family < TPOT_FAMILY_COUNT; family++) {
		if (!runs[family] || tracked[family])
			continue;
		tpot_batch_begin(&batch, &intercept->nft);
		tpot_reinject_track(&batch, family);
		err = tpot_batch_commit(&batch);
		if (err)
			return tpot_nl_fail(
				&intercept->nft, err,
				"conntrack is in use, which takes nft_ct with zones and labels: %s",
				intercept->nft.error);
		tracked[family] = true;
	}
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

/* If the kernel can't say, it is taken to be ready. */
static struct tpot_listeners find_listeners(struct tpot_intercept *intercept)
{
	struct tpot_listeners found = { .port = intercept->listener };

	if (!intercept->diag.socket ||
	    tpot_listeners_find(&intercept->diag, &found)) {
		found.ipv4 = TPOT_LISTENER_READY;
		found.ipv6 = TPOT_LISTENER_READY;
	}
	return found;
}

int tpot_intercept_renew(struct tpot_intercept *intercept, bool module_active)
{
	struct tpot_switches on = { .module = module_active };
	struct tpot_listeners found;
	int err;

	if (!intercept->installed)
		return tpot_nl_fail(&intercept->nft, -EINVAL,
				    "no rules are installed");

	if (intercept->tracked[TPOT_IPV4])
		tpot_retry_release(&intercept->nft, NFPROTO_IPV4);
	if (intercept->tracked[TPOT_IPV6])
		tpot_retry_release(&intercept->nft, NFPROTO_IPV6);

	/* Network managers flush policy routing. Take nothing without it. */
	err = steer(intercept);
	if (err)
		return err;

	found = find_listeners(intercept);
	on.listening[TPOT_IPV4] = found.ipv4 >= TPOT_LISTENER_READY;
	on.listening[TPOT_IPV6] = found.ipv6 >= TPOT_LISTENER_READY &&
				  !intercept->ipv6_is_off;
	err = set_switches(intercept, &on);
	if (!err)
		err = follow_subnets(intercept);
	if (!err)
		err = follow_firewall(intercept);
	if (!err)
		err = follow_policy(intercept);
	if (!err)
		err = follow_conntrack(intercept);
	if (err)
		return err;

	/* A listener whose queue is full drops SYNs, and delays its clients. */
	if (found.ipv4 == TPOT_LISTENER_FULL ||
	    found.ipv6 == TPOT_LISTENER_FULL)
		return tpot_nl_fail(&intercept->nft, -ENOBUFS,
				    "the listener's accept queue is full");
	return send_renewal(intercept) ?: follow_bridge(intercept);
}
