// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#include "batch.h"
#include "set.h"

struct reader {
	tpot_key_fn *fn;
	void *arg;
};

static int on_elements(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *list[NFTA_SET_ELEM_LIST_ELEMENTS + 1], *element;
	const struct nlattr *attrs[NFTA_SET_ELEM_KEY + 1];
	const struct nlattr *key[NFTA_DATA_VALUE + 1];
	const struct reader *reader = arg;

	tpot_nl_index(nlh, sizeof(struct nfgenmsg), list,
		      NFTA_SET_ELEM_LIST_ELEMENTS);
	if (!list[NFTA_SET_ELEM_LIST_ELEMENTS])
		return 0;
	mnl_attr_for_each_nested(element, list[NFTA_SET_ELEM_LIST_ELEMENTS]) {
		tpot_nl_index_nest(element, attrs, NFTA_SET_ELEM_KEY);
		if (!attrs[NFTA_SET_ELEM_KEY])
			continue;
		tpot_nl_index_nest(attrs[NFTA_SET_ELEM_KEY], key,
				   NFTA_DATA_VALUE);
		if (key[NFTA_DATA_VALUE])
			reader->fn(key[NFTA_DATA_VALUE], reader->arg);
	}
	return 0;
}

int tpot_set_read(struct tpot_nl *nft, uint8_t nfproto, const char *name,
		  tpot_key_fn *fn, void *arg)
{
	struct nlmsghdr *nlh = tpot_nl_start(
		nft, NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETSETELEM,
		NLM_F_DUMP);
	struct nfgenmsg *msg = mnl_nlmsg_put_extra_header(nlh, sizeof(*msg));
	struct reader reader = { fn, arg };

	msg->nfgen_family = nfproto;
	mnl_attr_put_strz(nlh, NFTA_SET_ELEM_LIST_TABLE, TPOT_TABLE);
	mnl_attr_put_strz(nlh, NFTA_SET_ELEM_LIST_SET, name);
	return tpot_nl_talk(nft, nlh->nlmsg_len, on_elements, &reader);
}
