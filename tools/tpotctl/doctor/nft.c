// SPDX-License-Identifier: GPL-2.0-or-later

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <libnftnl/rule.h>

#include "../../common/text.h"
#include "match.h"

/* Rules visited for one packet. Past that, its fate is left open. */
#define STEPS_MAX 1000000
#define DEPTH_MAX 16

struct nft_rules {
	struct nft_table table;
	struct nftnl_rule **rule;
	size_t count;
};

static struct nlmsghdr *start(struct tpot_nl *nl, uint16_t type, uint8_t family,
			      uint16_t flags)
{
	return nftnl_nlmsg_build_hdr(nl->buf, type, family, flags, 0);
}

int nft_dump(struct tpot_nl *nl, uint16_t type, tpot_nl_fn *fn, void *arg)
{
	if (!nl->socket)
		return 0;
	return tpot_nl_talk(
		nl, start(nl, type, NFPROTO_UNSPEC, NLM_F_DUMP)->nlmsg_len, fn,
		arg);
}

int nft_set_holds(struct tpot_nl *nl, uint8_t family, const char *table,
		  const char *set, const void *key, size_t len)
{
	struct nlmsghdr *nlh = start(nl, NFT_MSG_GETSETELEM, family, 0);
	struct nlattr *list, *element, *data;

	mnl_attr_put_strz(nlh, NFTA_SET_ELEM_LIST_TABLE, table);
	mnl_attr_put_strz(nlh, NFTA_SET_ELEM_LIST_SET, set);
	list = mnl_attr_nest_start(nlh, NFTA_SET_ELEM_LIST_ELEMENTS);
	element = mnl_attr_nest_start(nlh, NFTA_LIST_ELEM);
	data = mnl_attr_nest_start(nlh, NFTA_SET_ELEM_KEY);
	mnl_attr_put(nlh, NFTA_DATA_VALUE, len, key);
	mnl_attr_nest_end(nlh, data);
	mnl_attr_nest_end(nlh, element);
	mnl_attr_nest_end(nlh, list);
	return tpot_nl_talk(nl, nlh->nlmsg_len, NULL, NULL);
}

static int on_rule(const struct nlmsghdr *nlh, void *arg)
{
	struct nftnl_rule *rule = must(nftnl_rule_alloc());
	struct nft_rules *rules = arg;

	rules->rule = must(
		reallocarray(rules->rule, rules->count + 1, sizeof(void *)));
	rules->rule[rules->count++] = rule;
	return nftnl_rule_nlmsg_parse(nlh, rule) < 0 ? -EBADMSG : 0;
}

int nft_rules_read(struct tpot_nl *nl, uint8_t family, const char *table,
		   struct nft_rules **rules)
{
	struct nlmsghdr *nlh = start(nl, NFT_MSG_GETRULE, family, NLM_F_DUMP);

	*rules = must(calloc(1, sizeof(**rules)));
	(*rules)->table = (struct nft_table){ nl, family, table };
	mnl_attr_put_strz(nlh, NFTA_RULE_TABLE, table);
	return tpot_nl_talk(nl, nlh->nlmsg_len, on_rule, *rules);
}

void nft_rules_free(struct nft_rules *rules)
{
	for (size_t i = 0; i < rules->count; i++)
		nftnl_rule_free(rules->rule[i]);
	free(rules->rule);
	free(rules);
}

struct walk {
	const struct nft_rules *rules;
	const struct nft_packet *packet;
	long steps;
};

static int walk_chain(struct walk *walk, const char *chain, int depth)
{
	const struct nft_rules *rules = walk->rules;
	int fate = 0;

	for (size_t i = 0; i < rules->count; i++) {
		struct nftnl_rule *rule = rules->rule[i];
		struct nft_match match;
		int end;

		if (++walk->steps > STEPS_MAX || depth > DEPTH_MAX)
			return NFT_MAY_ACCEPT | NFT_MAY_DROP;
		if (strcmp(nftnl_rule_get_str(rule, NFTNL_RULE_CHAIN), chain) !=
			    0 ||
		    !nft_match(&rules->table, rule, walk->packet, &match))
			continue;

		end = match.chain ? walk_chain(walk, match.chain, depth + 1) :
				    match.fate;
		if (match.comes_back && end & NFT_MAY_RETURN) {
			fate |= end & ~NFT_MAY_RETURN;
			continue;
		}
		fate |= end;
		if (end && match.certain)
			return fate;
	}
	return fate | NFT_MAY_RETURN;
}

int nft_rules_fate(const struct nft_rules *rules, const char *chain,
		   const struct nft_packet *packet)
{
	struct walk walk = { rules, packet, 0 };

	return walk_chain(&walk, chain, 0);
}
