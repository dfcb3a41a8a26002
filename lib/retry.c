// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include "expr.h"
#include "retry.h"
#include "set.h"

#define RETRIED "retried" /* a set, and the chain that fills it */
#define RETRIED_MAX 1024
#define RETRIED_TIMEOUT_MS 2000

/* A key is the two addresses, and then the two ports in a word each. */
#define KEY_LEN(width) (2 * (width) + 8)
#define KEY_MAX KEY_LEN(16)
#define KEY_TYPE(ip) TYPE_CONCAT(ip, ip, TYPE_PORT, TYPE_PORT)

#define LABELS_LEN 16
#define LAST_LABELS (LABELS_LEN - 1)

static const uint8_t taken[LABELS_LEN] = { [LAST_LABELS] = 0x40 };
static const uint8_t retried[LABELS_LEN] = { [LAST_LABELS] = 0x80 };

static size_t width_of(uint8_t nfproto)
{
	return nfproto == NFPROTO_IPV4 ? sizeof(struct in_addr) :
					 sizeof(struct in6_addr);
}

void tpot_retry_label(struct tpot_batch *b)
{
	tpot_expr_add_labels(b, taken);
}

static void load_key(struct tpot_batch *b)
{
	uint32_t width = width_of(b->family), words = width / 4;
	uint32_t saddr = b->family == NFPROTO_IPV4 ?
				 offsetof(struct ip, ip_src) :
				 offsetof(struct ip6_hdr, ip6_src);

	for (uint32_t end = 0; end < 2; end++) {
		tpot_expr_payload(b, end * words, NFT_PAYLOAD_NETWORK_HEADER,
				  saddr + end * width, width);
	}
	for (uint32_t end = 0; end < 2; end++) {
		tpot_expr_payload(b, 2 * words + end,
				  NFT_PAYLOAD_TRANSPORT_HEADER, end * 2, 2);
	}
}

static void if_masked(struct tpot_batch *b, const void *mask, const void *value,
		      uint32_t len)
{
	tpot_expr_and(b, mask, len);
	tpot_expr_compare(b, NFT_CMP_EQ, value, len);
}

void tpot_retry_hold_back(struct tpot_batch *b, const char *chain)
{
	const struct tpot_set set = {
		.name = RETRIED,
		.type = b->family == NFPROTO_IPV4 ? KEY_TYPE(TYPE_IP) :
						    KEY_TYPE(TYPE_IP6),
		.key_len = KEY_LEN(width_of(b->family)),
		.flags = DYNAMIC,
		.timeout_ms = RETRIED_TIMEOUT_MS,
		.size = RETRIED_MAX,
	};
	const uint32_t decided = IPS_SRC_NAT_DONE;
	const uint8_t syn = TH_SYN, syn_ack = TH_SYN | TH_ACK;

	tpot_batch_set(b, &set);
	tpot_batch_chain(b, RETRIED, -1, 0);

	tpot_batch_rule_begin(b, chain);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
	tpot_expr_payload(b, 0, NFT_PAYLOAD_TRANSPORT_HEADER,
			  offsetof(struct tcphdr, th_flags), 1);
	if_masked(b, &syn_ack, &syn, sizeof(syn));
	tpot_expr_ct(b, NFT_CT_STATUS);
	if_masked(b, &decided, &decided, sizeof(decided));
	tpot_expr_ct(b, NFT_CT_LABELS);
	if_masked(b, taken, taken, LABELS_LEN);
	tpot_expr_then(b, NFT_GOTO, RETRIED);

	tpot_batch_rule_begin(b, RETRIED);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
	load_key(b);
	tpot_expr_remember(b, RETRIED);
	tpot_expr_add_labels(b, retried);
	tpot_batch_rule_end(b);

	/* Also when the set is full. */
	tpot_batch_rule_begin(b, RETRIED);
	tpot_expr_then(b, NF_DROP, NULL);
}

struct keys {
	size_t count;
	uint8_t key[RETRIED_MAX][KEY_MAX];
};

static void on_key(const struct nlattr *key, void *arg)
{
	size_t len = mnl_attr_get_payload_len(key);
	struct keys *keys = arg;

	if (keys->count < RETRIED_MAX && len <= KEY_MAX)
		memcpy(keys->key[keys->count++], mnl_attr_get_payload(key),
		       len);
}

static struct nlmsghdr *start_entry(struct tpot_nl *nl, uint8_t command,
				    uint8_t nfproto, const uint8_t *key)
{
	struct nlmsghdr *nlh =
		tpot_nl_start(nl, NFNL_SUBSYS_CTNETLINK << 8 | command, 0);
	struct nfgenmsg *msg = mnl_nlmsg_put_extra_header(nlh, sizeof(*msg));
	struct nlattr *tuple = mnl_attr_nest_start(nlh, CTA_TUPLE_ORIG);
	struct nlattr *part = mnl_attr_nest_start(nlh, CTA_TUPLE_IP);
	bool v4 = nfproto == NFPROTO_IPV4;
	size_t width = width_of(nfproto);

	msg->nfgen_family = nfproto;
	mnl_attr_put(nlh, v4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, width, key);
	mnl_attr_put(nlh, v4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, width,
		     key + width);
	mnl_attr_nest_end(nlh, part);

	part = mnl_attr_nest_start(nlh, CTA_TUPLE_PROTO);
	mnl_attr_put_u8(nlh, CTA_PROTO_NUM, IPPROTO_TCP);
	mnl_attr_put(nlh, CTA_PROTO_SRC_PORT, 2, key + 2 * width);
	mnl_attr_put(nlh, CTA_PROTO_DST_PORT, 2, key + 2 * width + 4);
	mnl_attr_nest_end(nlh, part);
	mnl_attr_nest_end(nlh, tuple);
	return nlh;
}

struct entry {
	bool is_retried;
	uint32_t id;
};

static int on_entry(const struct nlmsghdr *nlh, void *arg)
{
	const struct nlattr *attrs[CTA_LABELS + 1];
	struct entry *entry = arg;
	const uint8_t *labels;

	tpot_nl_index(nlh, sizeof(struct nfgenmsg), attrs, CTA_LABELS);
	if (!attrs[CTA_LABELS] ||
	    mnl_attr_get_payload_len(attrs[CTA_LABELS]) < LABELS_LEN)
		return 0;
	labels = mnl_attr_get_payload(attrs[CTA_LABELS]);
	entry->is_retried = labels[LAST_LABELS] & retried[LAST_LABELS];
	entry->id = tpot_nl_number(attrs[CTA_ID]);
	return 0;
}

/* A key outlives its entry, and the next entry with that key must stay. */
static void delete_entry(struct tpot_nl *nl, uint8_t nfproto,
			 const uint8_t *key)
{
	struct nlmsghdr *nlh = start_entry(nl, IPCTNL_MSG_CT_GET, nfproto, key);
	struct entry entry = { 0 };

	tpot_nl_talk(nl, nlh->nlmsg_len, on_entry, &entry);
	if (!entry.is_retried)
		return;
	nlh = start_entry(nl, IPCTNL_MSG_CT_DELETE, nfproto, key);
	mnl_attr_put_u32(nlh, CTA_ID, entry.id);
	tpot_nl_talk(nl, nlh->nlmsg_len, NULL, NULL);
}

void tpot_retry_release(struct tpot_nl *nl, uint8_t nfproto)
{
	struct keys *keys = calloc(1, sizeof(*keys));

	if (!keys)
		return;
	tpot_set_read(nl, nfproto, RETRIED, on_key, keys);
	for (size_t i = 0; i < keys->count; i++)
		delete_entry(nl, nfproto, keys->key[i]);
	free(keys);
}
