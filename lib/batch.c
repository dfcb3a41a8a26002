// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <libnftnl/chain.h>
#include <libnftnl/set.h>
#include <libnftnl/table.h>

#include "batch.h"

/* No message is longer than MESSAGE_MAX, given this many spans at most. */
#define SPANS_PER_MESSAGE 128
#define MESSAGE_MAX 16384

void tpot_batch_begin(struct tpot_batch *batch, struct tpot_nl *nl)
{
	*batch = (struct tpot_batch){ .nl = nl, .family = NFPROTO_INET };
	batch->last = nftnl_batch_begin(nl->buf, 0);
}

bool tpot_batch_got(struct tpot_batch *batch, const void *object)
{
	if (!object && !batch->err)
		batch->err = tpot_nl_fail(batch->nl, -ENOMEM, "out of memory");
	return !batch->err;
}

/* Returns where the next message goes. A full batch is spoilt and reused. */
static char *advance(struct tpot_batch *batch)
{
	batch->len += batch->last->nlmsg_len;
	if (batch->len + MESSAGE_MAX > TPOT_NL_BUFFER) {
		batch->err = tpot_nl_fail(batch->nl, -E2BIG,
					  "the rules are too large");
		batch->len = 0;
	}
	return batch->nl->buf + batch->len;
}

static struct nlmsghdr *message(struct tpot_batch *batch, uint16_t type,
				uint16_t flags)
{
	batch->last = nftnl_nlmsg_build_hdr(advance(batch), type, batch->family,
					    flags, 0);
	return batch->last;
}

int tpot_batch_commit(struct tpot_batch *batch)
{
	batch->last = nftnl_batch_end(advance(batch), 0);
	if (batch->err)
		return batch->err;
	return tpot_nl_talk(batch->nl, batch->len + batch->last->nlmsg_len,
			    NULL, NULL);
}

void tpot_batch_table(struct tpot_batch *batch)
{
	struct nftnl_table *table = nftnl_table_alloc();

	tpot_batch_got(batch, table);
	if (!table)
		return;
	nftnl_table_set_str(table, NFTNL_TABLE_NAME, TPOT_TABLE);
	nftnl_table_set_u32(table, NFTNL_TABLE_FLAGS, NFT_TABLE_F_OWNER);
	nftnl_table_nlmsg_build_payload(message(batch, NFT_MSG_NEWTABLE,
						NLM_F_CREATE | NLM_F_EXCL),
					table);
	nftnl_table_free(table);
}

void tpot_batch_link_chain(struct tpot_batch *batch, const char *name, int hook,
			   int priority, const char *link)
{
	struct nftnl_chain *chain = nftnl_chain_alloc();

	tpot_batch_got(batch, chain);
	if (!chain)
		return;
	nftnl_chain_set_str(chain, NFTNL_CHAIN_TABLE, TPOT_TABLE);
	nftnl_chain_set_str(chain, NFTNL_CHAIN_NAME, name);
	if (hook >= 0) {
		nftnl_chain_set_str(chain, NFTNL_CHAIN_TYPE, "filter");
		nftnl_chain_set_u32(chain, NFTNL_CHAIN_HOOKNUM, hook);
		nftnl_chain_set_s32(chain, NFTNL_CHAIN_PRIO, priority);
	}
	if (link)
		nftnl_chain_set_str(chain, NFTNL_CHAIN_DEV, link);
	nftnl_chain_nlmsg_build_payload(
		message(batch, NFT_MSG_NEWCHAIN, NLM_F_CREATE), chain);
	nftnl_chain_free(chain);
}

void tpot_batch_chain(struct tpot_batch *batch, const char *name, int hook,
		      int priority)
{
	tpot_batch_link_chain(batch, name, hook, priority, NULL);
}

void tpot_batch_delete_chain(struct tpot_batch *batch, const char *name)
{
	struct nlmsghdr *nlh = message(batch, NFT_MSG_DELCHAIN, 0);

	mnl_attr_put_strz(nlh, NFTA_CHAIN_TABLE, TPOT_TABLE);
	mnl_attr_put_strz(nlh, NFTA_CHAIN_NAME, name);
}

static struct nftnl_set *new_set(struct tpot_batch *batch, const char *name)
{
	struct nftnl_set *set = nftnl_set_alloc();

	tpot_batch_got(batch, set);
	if (set) {
		nftnl_set_set_str(set, NFTNL_SET_TABLE, TPOT_TABLE);
		nftnl_set_set_str(set, NFTNL_SET_NAME, name);
	}
	return set;
}

void tpot_batch_set(struct tpot_batch *batch, const struct tpot_set *spec)
{
	struct nftnl_set *set = new_set(batch, spec->name);

	if (!set)
		return;
	nftnl_set_set_u32(set, NFTNL_SET_ID, ++batch->set_id);
	nftnl_set_set_u32(set, NFTNL_SET_KEY_TYPE, spec->type);
	nftnl_set_set_u32(set, NFTNL_SET_KEY_LEN, spec->key_len);
	nftnl_set_set_u32(set, NFTNL_SET_FLAGS, spec->flags);
	if (spec->timeout_ms)
		nftnl_set_set_u64(set, NFTNL_SET_TIMEOUT, spec->timeout_ms);
	if (spec->size)
		nftnl_set_set_u32(set, NFTNL_SET_DESC_SIZE, spec->size);
	nftnl_set_nlmsg_build_payload(
		message(batch, NFT_MSG_NEWSET, NLM_F_CREATE), set);
	nftnl_set_free(set);
}

/* Frees @set. */
static void send_elements(struct tpot_batch *batch, uint16_t type,
			  struct nftnl_set *set)
{
	if (!set)
		return;
	nftnl_set_elems_nlmsg_build_payload(message(batch, type, 0), set);
	nftnl_set_free(set);
}

static void add_element(struct tpot_batch *batch, struct nftnl_set *set,
			const void *key, size_t len, uint32_t flags)
{
	struct nftnl_set_elem *element = set ? nftnl_set_elem_alloc() : NULL;

	tpot_batch_got(batch, element);
	if (!element)
		return;
	nftnl_set_elem_set(element, NFTNL_SET_ELEM_KEY, key, len);
	if (flags)
		nftnl_set_elem_set_u32(element, NFTNL_SET_ELEM_FLAGS, flags);
	nftnl_set_elem_add(set, element);
}

void tpot_batch_flush_set(struct tpot_batch *batch, const char *name)
{
	send_elements(batch, NFT_MSG_DELSETELEM, new_set(batch, name));
}

void tpot_batch_element(struct tpot_batch *batch, const char *name,
			const void *key, size_t len)
{
	struct nftnl_set *set = new_set(batch, name);

	add_element(batch, set, key, len, 0);
	send_elements(batch, NFT_MSG_NEWSETELEM, set);
}

void tpot_batch_spans(struct tpot_batch *batch, const char *name,
		      const struct tpot_spans *spans)
{
	struct nftnl_set *set = NULL;
	uint8_t end[16];

	for (size_t i = 0; i < spans->count; i++) {
		const struct tpot_span *span = &spans->span[i];

		if (i % SPANS_PER_MESSAGE == 0) {
			send_elements(batch, NFT_MSG_NEWSETELEM, set);
			set = new_set(batch, name);
		}
		add_element(batch, set, span->first, spans->width, 0);
		if (tpot_span_end(span, spans->width, end))
			add_element(batch, set, end, spans->width,
				    NFT_SET_ELEM_INTERVAL_END);
	}
	send_elements(batch, NFT_MSG_NEWSETELEM, set);
}

void tpot_batch_flush_rules(struct tpot_batch *batch)
{
	mnl_attr_put_strz(message(batch, NFT_MSG_DELRULE, 0), NFTA_RULE_TABLE,
			  TPOT_TABLE);
}

void tpot_batch_flush_chain(struct tpot_batch *batch, const char *chain)
{
	struct nlmsghdr *nlh = message(batch, NFT_MSG_DELRULE, 0);

	mnl_attr_put_strz(nlh, NFTA_RULE_TABLE, TPOT_TABLE);
	mnl_attr_put_strz(nlh, NFTA_RULE_CHAIN, chain);
}

void tpot_batch_rule_begin(struct tpot_batch *batch, const char *chain)
{
	batch->rule = nftnl_rule_alloc();
	if (!tpot_batch_got(batch, batch->rule))
		return;
	nftnl_rule_set_str(batch->rule, NFTNL_RULE_TABLE, TPOT_TABLE);
	nftnl_rule_set_str(batch->rule, NFTNL_RULE_CHAIN, chain);
}

void tpot_batch_rule_end(struct tpot_batch *batch)
{
	if (!batch->rule)
		return;
	nftnl_rule_nlmsg_build_payload(message(batch, NFT_MSG_NEWRULE,
					       NLM_F_CREATE | NLM_F_APPEND),
				       batch->rule);
	nftnl_rule_free(batch->rule);
	batch->rule = NULL;
}
