// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * nft and iptables-nft compile each condition to a load, perhaps a mask, and a
 * test. So it is enough to follow the value that was loaded last.
 */

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/xt_conntrack.h>
#include <linux/netfilter/xt_mark.h>
#include <linux/rtnetlink.h>
#include <linux/netfilter/xt_tcpudp.h>
#include <libnftnl/expr.h>

#include "../../common/text.h"
#include "match.h"

enum answer {
	NO,
	MAYBE,
	YES,
};

struct state {
	const struct nft_table *table;
	const struct nft_packet *packet;
	struct nft_match *match;
	uint32_t len; /* of the value; 0 if it is not known */
	uint8_t value[4];
	uint32_t link_key; /* the meta key, if the value names a link */
};

static enum answer is(bool holds)
{
	return holds ? YES : NO;
}

static enum answer load(struct state *s, const void *value, uint32_t len)
{
	s->link_key = 0;
	s->len = len;
	if (len)
		memcpy(s->value, value, len);
	return YES;
}

static enum answer on_meta(struct state *s, struct nftnl_expr *e)
{
	uint32_t key = nftnl_expr_get_u32(e, NFTNL_EXPR_META_KEY);

	if (key == NFT_META_L4PROTO)
		return load(s, &s->packet->protocol, 1);
	if (key == NFT_META_NFPROTO)
		return load(s, &s->packet->nfproto, 1);
	if (key == NFT_META_MARK)
		return load(s, &s->packet->mark, 4);
	load(s, NULL, 0);
	if (key == NFT_META_IIF || key == NFT_META_IIFNAME ||
	    key == NFT_META_OIF || key == NFT_META_OIFNAME)
		s->link_key = key;
	return YES;
}

static enum answer on_payload(struct state *s, struct nftnl_expr *e)
{
	uint32_t base = nftnl_expr_get_u32(e, NFTNL_EXPR_PAYLOAD_BASE);
	uint32_t offset = nftnl_expr_get_u32(e, NFTNL_EXPR_PAYLOAD_OFFSET);
	uint32_t len = nftnl_expr_get_u32(e, NFTNL_EXPR_PAYLOAD_LEN);
	uint32_t protocol_at = s->packet->nfproto == NFPROTO_IPV4 ? 9 : 6;
	uint16_t port = htons(s->packet->port);

	if (base == NFT_PAYLOAD_NETWORK_HEADER && offset == protocol_at &&
	    len == 1)
		return load(s, &s->packet->protocol, 1);
	if (base == NFT_PAYLOAD_TRANSPORT_HEADER && offset == 2 && len == 2 &&
	    port)
		return load(s, &port, 2);
	return load(s, NULL, 0);
}

/* Only a taken connection's address is known: it is not one of this host's. */
static enum answer on_fib(struct state *s, struct nftnl_expr *e)
{
	const uint32_t type = RTN_UNICAST;

	if (s->packet->is_taken &&
	    nftnl_expr_get_u32(e, NFTNL_EXPR_FIB_FLAGS) == NFTA_FIB_F_DADDR &&
	    nftnl_expr_get_u32(e, NFTNL_EXPR_FIB_RESULT) ==
		    NFT_FIB_RESULT_ADDRTYPE)
		return load(s, &type, sizeof(type));
	return load(s, NULL, 0);
}

static int ct_state(const struct state *s)
{
	return s->packet->is_reply ? IP_CT_ESTABLISHED : IP_CT_NEW;
}

static enum answer on_ct(struct state *s, struct nftnl_expr *e)
{
	uint32_t state = s->packet->is_untracked ? NF_CT_STATE_UNTRACKED_BIT :
						   NF_CT_STATE_BIT(ct_state(s));

	if (nftnl_expr_get_u32(e, NFTNL_EXPR_CT_KEY) == NFT_CT_STATE)
		return load(s, &state, sizeof(state));
	return load(s, NULL, 0);
}

/* Returns the expression's data, if it is as long as a value that is known. */
static const uint8_t *operand(const struct state *s, struct nftnl_expr *e,
			      uint16_t attr)
{
	uint32_t len = 0;
	const uint8_t *data = nftnl_expr_get(e, attr, &len);

	return s->len && len == s->len ? data : NULL;
}

static enum answer on_bitwise(struct state *s, struct nftnl_expr *e)
{
	const uint8_t *mask = operand(s, e, NFTNL_EXPR_BITWISE_MASK);
	const uint8_t *flip = operand(s, e, NFTNL_EXPR_BITWISE_XOR);

	if (!mask || !flip)
		return load(s, NULL, 0);
	for (uint32_t i = 0; i < s->len; i++)
		s->value[i] = (s->value[i] & mask[i]) ^ flip[i];
	return YES;
}

static bool compares_with_loopback(const struct state *s, struct nftnl_expr *e)
{
	const uint32_t index = 1;
	uint32_t len = 0;
	const void *data = nftnl_expr_get(e, NFTNL_EXPR_CMP_DATA, &len);

	if (s->link_key == NFT_META_IIF || s->link_key == NFT_META_OIF)
		return len == sizeof(index) && !memcmp(data, &index, len);
	return s->link_key && len >= sizeof("lo") &&
	       !memcmp(data, "lo", sizeof("lo"));
}

static enum answer on_cmp(struct state *s, struct nftnl_expr *e)
{
	const uint8_t *data = operand(s, e, NFTNL_EXPR_CMP_DATA);
	uint32_t op = nftnl_expr_get_u32(e, NFTNL_EXPR_CMP_OP);
	int order;

	if (compares_with_loopback(s, e))
		return is((op == NFT_CMP_EQ) == s->packet->on_loopback);
	if (s->link_key && s->packet->on_loopback)
		return is(op == NFT_CMP_NEQ);
	if (!data)
		return MAYBE;

	order = memcmp(s->value, data, s->len);
	if (order < 0)
		return is(op == NFT_CMP_NEQ || op == NFT_CMP_LT ||
			  op == NFT_CMP_LTE);
	if (order > 0)
		return is(op == NFT_CMP_NEQ || op == NFT_CMP_GT ||
			  op == NFT_CMP_GTE);
	return is(op == NFT_CMP_EQ || op == NFT_CMP_LTE || op == NFT_CMP_GTE);
}

static enum answer on_range(struct state *s, struct nftnl_expr *e)
{
	const uint8_t *from = operand(s, e, NFTNL_EXPR_RANGE_FROM_DATA);
	const uint8_t *to = operand(s, e, NFTNL_EXPR_RANGE_TO_DATA);
	bool wanted = nftnl_expr_get_u32(e, NFTNL_EXPR_RANGE_OP) ==
		      NFT_RANGE_EQ;

	if (!from || !to)
		return MAYBE;
	return is(wanted == (memcmp(s->value, from, s->len) >= 0 &&
			     memcmp(s->value, to, s->len) <= 0));
}

static enum answer on_lookup(struct state *s, struct nftnl_expr *e)
{
	bool inverted = nftnl_expr_get_u32(e, NFTNL_EXPR_LOOKUP_FLAGS) &
			NFT_LOOKUP_F_INV;
	const struct nft_table *t = s->table;
	int err = -EINVAL;

	if (s->len)
		err = nft_set_holds(t->nl, t->family, t->name,
				    nftnl_expr_get_str(e,
						       NFTNL_EXPR_LOOKUP_SET),
				    s->value, s->len);
	if (err == -ENOENT)
		return is(inverted);

	/* A map: where it sends the packet is not followed. */
	if (nftnl_expr_is_set(e, NFTNL_EXPR_LOOKUP_DREG)) {
		if (nftnl_expr_get_u32(e, NFTNL_EXPR_LOOKUP_DREG) ==
		    NFT_REG_VERDICT)
			s->match->fate = NFT_MAY_ACCEPT | NFT_MAY_DROP;
		load(s, NULL, 0);
		return MAYBE;
	}
	return err ? MAYBE : is(!inverted);
}

static enum answer on_immediate(struct state *s, struct nftnl_expr *e)
{
	int verdict = (int)nftnl_expr_get_u32(e, NFTNL_EXPR_IMM_VERDICT);

	if (!nftnl_expr_is_set(e, NFTNL_EXPR_IMM_VERDICT))
		return load(s, NULL, 0);
	if (verdict == NF_ACCEPT)
		s->match->fate = NFT_MAY_ACCEPT;
	else if (verdict == NF_DROP)
		s->match->fate = NFT_MAY_DROP;
	else if (verdict == NFT_RETURN)
		s->match->fate = NFT_MAY_RETURN;
	else if (verdict == NFT_JUMP || verdict == NFT_GOTO)
		s->match->chain = nftnl_expr_get_str(e, NFTNL_EXPR_IMM_CHAIN);
	s->match->comes_back = verdict == NFT_JUMP;
	return YES;
}

static enum answer on_reject(struct state *s, struct nftnl_expr *e)
{
	(void)e;
	s->match->fate = NFT_MAY_DROP;
	return YES;
}

static enum answer on_xt_target(struct state *s, struct nftnl_expr *e)
{
	if (!strcmp(nftnl_expr_get_str(e, NFTNL_EXPR_TG_NAME), "REJECT"))
		return on_reject(s, e);
	return YES;
}

static enum answer on_xt_match(struct state *s, struct nftnl_expr *e)
{
	const char *name = nftnl_expr_get_str(e, NFTNL_EXPR_MT_NAME);
	union {
		struct xt_conntrack_mtinfo3 ct;
		struct xt_mark_mtinfo1 mark;
		struct xt_udp ports; /* struct xt_tcp begins the same way */
	} info = { 0 };
	uint16_t port = s->packet->port;
	uint32_t len = 0;
	const void *data = nftnl_expr_get(e, NFTNL_EXPR_MT_INFO, &len);

	if (!data || !strcmp(name, "comment"))
		return YES;
	memcpy(&info, data, len < sizeof(info) ? len : sizeof(info));

	if (!strcmp(name, "mark"))
		return is(((s->packet->mark & info.mark.mask) ==
			   info.mark.mark) != info.mark.invert);
	if (!strcmp(name, "conntrack") &&
	    info.ct.match_flags & XT_CONNTRACK_STATE && !info.ct.invert_flags)
		return is(info.ct.state_mask &
			  (s->packet->is_untracked ?
				   XT_CONNTRACK_STATE_UNTRACKED :
				   XT_CONNTRACK_STATE_BIT(ct_state(s))));
	if ((!strcmp(name, "udp") || !strcmp(name, "tcp")) && port)
		return is(info.ports.dpts[0] <= port &&
			  port <= info.ports.dpts[1]);
	return MAYBE;
}

static enum answer on_statement(struct state *s, struct nftnl_expr *e)
{
	(void)s;
	(void)e;
	return YES;
}

static const struct {
	const char *name;
	enum answer (*run)(struct state *s, struct nftnl_expr *e);
} handlers[] = {
	{ "bitwise", on_bitwise },   { "cmp", on_cmp },
	{ "counter", on_statement }, { "ct", on_ct },
	{ "fib", on_fib },	     { "immediate", on_immediate },
	{ "log", on_statement },     { "lookup", on_lookup },
	{ "match", on_xt_match },    { "meta", on_meta },
	{ "payload", on_payload },   { "range", on_range },
	{ "reject", on_reject },     { "target", on_xt_target },
};

static int on_expr(struct nftnl_expr *e, void *arg)
{
	const char *name = nftnl_expr_get_str(e, NFTNL_EXPR_NAME);
	enum answer answer = MAYBE;
	struct state *s = arg;
	size_t i = 0;

	while (i < ARRAY_SIZE(handlers) && strcmp(handlers[i].name, name) != 0)
		i++;
	if (i < ARRAY_SIZE(handlers))
		answer = handlers[i].run(s, e);
	else
		load(s, NULL, 0);

	if (answer == MAYBE)
		s->match->certain = false;
	return answer == NO ? -1 : 0;
}

bool nft_match(const struct nft_table *table, struct nftnl_rule *rule,
	       const struct nft_packet *packet, struct nft_match *match)
{
	struct state state = { .table = table,
			       .packet = packet,
			       .match = match };

	*match = (struct nft_match){ .certain = true };
	return !nftnl_expr_foreach(rule, on_expr, &state);
}
