// SPDX-License-Identifier: GPL-2.0-or-later
/* Checks on nftables: our own table, and what the others do to our packets. */

#include <netinet/in.h>
#include <netpacket/packet.h>
#include <string.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#include "batch.h"
#include "doctor.h"
#include "nft.h"
#include "reinject.h"

#define HEADER sizeof(struct nfgenmsg)
#define PORTS_TRIED 8

struct chain {
	uint8_t family;
	uint32_t hook;
	int32_t priority;
	bool is_nat;
	bool drops; /* by its policy */
	char table[NFT_NAME_MAXLEN];
	char name[NFT_NAME_MAXLEN];
};

struct chains {
	struct chain *chain;
	size_t count;
};

static uint8_t family_of(const struct nlmsghdr *nlh)
{
	return ((const struct nfgenmsg *)mnl_nlmsg_get_payload(nlh))
		->nfgen_family;
}

static const char *family_name(uint8_t family)
{
	if (family == NFPROTO_INET)
		return "inet";
	return family == NFPROTO_IPV4 ? "ip" : "ip6";
}

static const char *hook_name(const struct chain *chain)
{
	static const char *const names[] = {
		[NF_INET_LOCAL_IN] = "input",
		[NF_INET_FORWARD] = "forward",
		[NF_INET_LOCAL_OUT] = "output",
		[NF_INET_POST_ROUTING] = "postrouting",
	};

	return chain->hook < ARRAY_SIZE(names) ? names[chain->hook] : NULL;
}

static int on_table(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[NFTA_TABLE_FLAGS + 1];
	struct doctor *d = arg;

	tpot_nl_index(nlh, HEADER, attrs, NFTA_TABLE_FLAGS);
	if (!tpot_nl_string_is(attrs[NFTA_TABLE_NAME], TPOT_TABLE) ||
	    !(ntohl(tpot_nl_number(attrs[NFTA_TABLE_FLAGS])) &
	      NFT_TABLE_F_OWNER))
		return 0;
	d->plain |= family_of(nlh) == NFPROTO_INET;
	d->bridges |= family_of(nlh) == NFPROTO_NETDEV;
	return 0;
}

void find_our_tables(struct doctor *d)
{
	nft_dump(&d->nft, NFT_MSG_GETTABLE, on_table, d);
}

static bool switch_is_on(struct doctor *d, const char *name)
{
	const uint8_t host = PACKET_HOST;

	return !nft_set_holds(&d->nft, NFPROTO_INET, TPOT_TABLE, name, &host,
			      sizeof(host));
}

void check_clients(struct doctor *d)
{
	if (!d->plain)
		return;
	if (!d->saturated && !switch_is_on(d, "alive"))
		report(d, BROKEN, "continue or restart tpotd, and read its log",
		       "the agent has stopped renewing its rules, or accepting, so plain clients go around it");
	if (switch_is_on(d, "flooded"))
		report(d, WARNING,
		       "find the sender with 'nft list set inet tpot cookies4', or cookies6",
		       "there is a SYN flood, so plain clients go around the agent");
	if (switch_is_on(d, "losing"))
		report(d, WARNING,
		       "let packets from clients pass on lo as they are; 'nft list set inet tpot lost4', or lost6, names the clients",
		       "SYNs were lost on the loopback interface in the last 30 s, so some plain clients go around the agent");
}

static int on_chain(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[NFTA_CHAIN_MAX + 1];
	const struct nlattr *hook[NFTA_HOOK_MAX + 1];
	uint8_t family = family_of(nlh);
	struct chains *chains = arg;
	const char *table, *name;
	struct chain *chain;

	tpot_nl_index(nlh, HEADER, attrs, NFTA_CHAIN_MAX);
	table = tpot_nl_string(attrs[NFTA_CHAIN_TABLE]);
	name = tpot_nl_string(attrs[NFTA_CHAIN_NAME]);
	if (!table || !name || !attrs[NFTA_CHAIN_HOOK] ||
	    (family != NFPROTO_INET && family != NFPROTO_IPV4 &&
	     family != NFPROTO_IPV6))
		return 0;
	tpot_nl_index_nest(attrs[NFTA_CHAIN_HOOK], hook, NFTA_HOOK_MAX);
	if (!strcmp(table, TPOT_TABLE))
		return 0;

	chains->chain = must(
		reallocarray(chains->chain, chains->count + 1, sizeof(*chain)));
	chain = &chains->chain[chains->count++];
	chain->family = family;
	chain->hook = ntohl(tpot_nl_number(hook[NFTA_HOOK_HOOKNUM]));
	chain->priority =
		(int32_t)ntohl(tpot_nl_number(hook[NFTA_HOOK_PRIORITY]));
	chain->is_nat = tpot_nl_string_is(attrs[NFTA_CHAIN_TYPE], "nat");
	chain->drops = ntohl(tpot_nl_number(attrs[NFTA_CHAIN_POLICY])) ==
		       NF_DROP;
	snprintf(chain->table, sizeof(chain->table), "%s", table);
	snprintf(chain->name, sizeof(chain->name), "%s", name);
	return 0;
}

struct inspection {
	struct doctor *doctor;
	const struct chain *chain;
	struct nft_rules *rules;
	uint8_t nfproto;
};

enum passage {
	PASSES,
	MAY_PASS,
	BLOCKED,
};

static enum passage passage_of(const struct inspection *in,
			       struct nft_packet packet)
{
	int fate;

	packet.nfproto = in->nfproto;
	fate = nft_rules_fate(in->rules, in->chain->name, &packet);

	/* A chain that only singles out some senders is doing its job. */
	if (fate & NFT_MAY_RETURN && !in->chain->drops)
		return PASSES;
	if (!(fate & NFT_MAY_ACCEPT))
		return BLOCKED;
	return fate == NFT_MAY_ACCEPT ? PASSES : MAY_PASS;
}

/* @match, in nft's syntax, and @what, in words, are followed by @number. */
static void complain(const struct inspection *in, enum passage result,
		     bool vital, const char *what, const char *match,
		     unsigned int number)
{
	const struct chain *chain = in->chain;
	const char *family = family_name(chain->family);

	if (result == PASSES)
		return;
	report(in->doctor, broken_if(vital && result == BLOCKED),
	       fix("nft insert rule %s %s %s %s %u accept", family,
		   chain->table, chain->name, match, number),
	       "the %s chain %s %s %s %s %s %u over %s", hook_name(chain),
	       family, chain->table, chain->name,
	       result == BLOCKED ? "drops" : "may drop", what, number,
	       in->nfproto == NFPROTO_IPV4 ? "IPv4" : "IPv6");
}

/* Either tunnel will do. A source only ever hears replies. */
static void check_tunnels(const struct inspection *in)
{
	struct nft_packet ipip = {
		.protocol = in->nfproto == NFPROTO_IPV4 ? IPPROTO_IPIP :
							  IPPROTO_IPV6,
		.is_reply = !in->doctor->proxy,
	};
	struct nft_packet udp = {
		.protocol = IPPROTO_UDP,
		.port = udp_port(in->doctor),
		.is_reply = ipip.is_reply,
	};
	enum passage by_ipip = passage_of(in, ipip),
		     by_udp = passage_of(in, udp);

	complain(in, by_ipip, by_udp == BLOCKED, "the tunnel's IP protocol",
		 "meta l4proto", ipip.protocol);
	complain(in, by_udp, by_ipip == BLOCKED, "the tunnel's UDP port",
		 "udp dport", udp.port);
}

/* An input chain sees those that are taken, and an output chain the agent's own. */
static void check_ports(const struct inspection *in)
{
	struct nft_packet syn = { .protocol = IPPROTO_TCP };
	bool is_input = in->chain->hook == NF_INET_LOCAL_IN;
	const struct tpot_ports *ports;
	enum passage result;
	size_t count;

	ports = tpot_config_ports(in->doctor->config, TPOT_KEY_PORTS, &count);
	for (size_t i = 0; i < count && i < PORTS_TRIED; i++) {
		syn.port = ports[i].first;
		syn.is_taken = is_input;
		result = passage_of(in, syn);
		if (is_input)
			complain(in, result, true, "taken connections to port",
				 "fib daddr type != local tcp dport", syn.port);
		else if (result == BLOCKED)
			complain(in, result, true,
				 "the agent's own connections to port",
				 "tcp dport", syn.port);
	}
}

/* They have no mark. A rule that names the clients' link can't be judged. */
static void check_replies(const struct inspection *in)
{
	const struct nft_packet reply = { .protocol = IPPROTO_TCP,
					  .is_reply = true };
	const struct chain *chain = in->chain;

	if (passage_of(in, reply) != BLOCKED)
		return;
	report(in->doctor, BROKEN,
	       fix("nft insert rule %s %s %s ct state established accept",
		   family_name(chain->family), chain->table, chain->name),
	       "the output chain %s %s %s drops the agent's replies over %s",
	       family_name(chain->family), chain->table, chain->name,
	       in->nfproto == NFPROTO_IPV4 ? "IPv4" : "IPv6");
}

/* A plain client's SYN goes out and in by loopback, and the rest by its link. */
static void check_plain(const struct inspection *in)
{
	bool is_output = in->chain->hook == NF_INET_LOCAL_OUT;
	struct nft_packet packet = {
		.protocol = IPPROTO_TCP,
		.mark = TPOT_MARK_CLIENT,
		.is_untracked = is_output,
		.on_loopback = true,
	};
	const struct tpot_ports *ports;
	enum passage result, rest;
	size_t count;

	ports = tpot_config_ports(in->doctor->config, TPOT_KEY_PORTS, &count);
	packet.port = count ? ports[0].first : 0;
	result = passage_of(in, packet);
	if (!is_output) {
		packet.on_loopback = false;
		packet.is_reply = true;
		rest = passage_of(in, packet);
		result = rest > result ? rest : result;
	}
	complain(in, result, true, "plain clients' connections, with the mark",
		 "meta mark", packet.mark);
}

/* Can a connection be taken before this chain has seen its SYN? */
static bool comes_late(const struct doctor *d, const struct chain *chain)
{
	if (chain->hook == NF_INET_FORWARD)
		return d->proxy && chain->priority == INT32_MAX;
	return d->proxy ||
	       (d->plain && (chain->is_nat ||
			     chain->priority >= TPOT_REINJECT_PRIORITY - 1));
}

static void check_late(const struct inspection *in)
{
	const struct nft_packet syn = { .nfproto = in->nfproto,
					.protocol = IPPROTO_TCP };
	const struct chain *chain = in->chain;
	int fate = nft_rules_fate(in->rules, chain->name, &syn);

	if (fate & NFT_MAY_DROP || (fate & NFT_MAY_RETURN && chain->drops))
		report(in->doctor, broken_if(chain->hook == NF_INET_FORWARD),
		       fix("move its rules that drop to a forward chain with a priority below %d",
			   INT32_MAX),
		       "the %s chain %s %s %s comes after connections are taken, so clients can reach what it drops over %s",
		       hook_name(chain), family_name(chain->family),
		       chain->table, chain->name,
		       in->nfproto == NFPROTO_IPV4 ? "IPv4" : "IPv6");
}

static void check_hook(const struct inspection *in)
{
	const struct doctor *d = in->doctor;

	switch (in->chain->hook) {
	case NF_INET_LOCAL_IN:
		if (d->proxy || d->source || d->gateway)
			check_tunnels(in);
		check_ports(in);
		if (d->plain)
			check_plain(in);
		break;
	case NF_INET_LOCAL_OUT:
		if (d->plain)
			check_plain(in);
		check_ports(in);
		if (d->plain || d->proxy)
			check_replies(in);
		break;
	default:
		if (comes_late(d, in->chain))
			check_late(in);
	}
}

static void check_chain(struct doctor *d, const struct chain *chain)
{
	static const uint8_t nfprotos[] = { NFPROTO_IPV4, NFPROTO_IPV6 };
	struct inspection in = { .doctor = d, .chain = chain };
	int err =
		nft_rules_read(&d->nft, chain->family, chain->table, &in.rules);

	if (err)
		report_unread(d, "the firewall", err);
	for (size_t i = 0; !err && i < (d->ipv6 ? 2 : 1); i++) {
		in.nfproto = nfprotos[i];
		if (chain->family != NFPROTO_INET &&
		    chain->family != in.nfproto)
			continue;
		check_hook(&in);
	}
	nft_rules_free(in.rules);
}

void check_firewall(struct doctor *d)
{
	struct chains chains = { 0 };
	int err = nft_dump(&d->nft, NFT_MSG_GETCHAIN, on_chain, &chains);

	/* EINVAL: the kernel has no nftables. */
	if (err && err != -EINVAL)
		report_unread(d, "the firewall", err);
	for (size_t i = 0; i < chains.count; i++) {
		if (hook_name(&chains.chain[i]))
			check_chain(d, &chains.chain[i]);
	}
	free(chains.chain);
}
