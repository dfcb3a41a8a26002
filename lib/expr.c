// SPDX-License-Identifier: GPL-2.0-or-later

#include <net/ethernet.h>
#include <stdio.h>
#include <string.h>
#include <linux/netfilter/nf_tables.h>
#include <libnftnl/expr.h>

#include "expr.h"

#define REG(slot) (NFT_REG32_00 + (slot))

/* A 32-bit attribute of an expression. A list ends with a zero @attr. */
struct field {
	uint16_t attr;
	uint32_t value;
};

#define ADD(batch, name, ...) \
	add(batch, name, (const struct field[]){ __VA_ARGS__, { 0 } })

/* Returns the expression, which the rule owns, or NULL. */
static struct nftnl_expr *add(struct tpot_batch *batch, const char *name,
			      const struct field *field)
{
	struct nftnl_expr *expr = batch->err ? NULL : nftnl_expr_alloc(name);

	if (!tpot_batch_got(batch, expr))
		return NULL;
	for (; field->attr; field++)
		nftnl_expr_set_u32(expr, field->attr, field->value);
	nftnl_rule_add_expr(batch->rule, expr);
	return expr;
}

static void set_data(struct nftnl_expr *expr, uint16_t attr, const void *data,
		     uint32_t len)
{
	if (expr)
		nftnl_expr_set(expr, attr, data, len);
}

static void set_name(struct nftnl_expr *expr, uint16_t attr, const char *name)
{
	if (name)
		set_data(expr, attr, name, strlen(name) + 1);
}

void tpot_expr_meta_at(struct tpot_batch *batch, uint32_t slot, uint32_t key)
{
	ADD(batch, "meta", { NFTNL_EXPR_META_KEY, key },
	    { NFTNL_EXPR_META_DREG, REG(slot) });
}

void tpot_expr_meta(struct tpot_batch *batch, uint32_t key)
{
	tpot_expr_meta_at(batch, 0, key);
}

void tpot_expr_payload(struct tpot_batch *batch, uint32_t slot, uint32_t base,
		       uint32_t offset, uint32_t len)
{
	ADD(batch, "payload", { NFTNL_EXPR_PAYLOAD_BASE, base },
	    { NFTNL_EXPR_PAYLOAD_OFFSET, offset },
	    { NFTNL_EXPR_PAYLOAD_LEN, len },
	    { NFTNL_EXPR_PAYLOAD_DREG, REG(slot) });
}

void tpot_expr_ct(struct tpot_batch *batch, uint32_t key)
{
	ADD(batch, "ct", { NFTNL_EXPR_CT_KEY, key },
	    { NFTNL_EXPR_CT_DREG, REG(0) });
}

void tpot_expr_route(struct tpot_batch *batch, uint32_t key)
{
	ADD(batch, "rt", { NFTNL_EXPR_RT_KEY, key },
	    { NFTNL_EXPR_RT_DREG, REG(0) });
}

void tpot_expr_constant(struct tpot_batch *batch, uint32_t slot,
			const void *data, uint32_t len)
{
	set_data(ADD(batch, "immediate", { NFTNL_EXPR_IMM_DREG, REG(slot) }),
		 NFTNL_EXPR_IMM_DATA, data, len);
}

void tpot_expr_has_tcp_option(struct tpot_batch *batch, uint8_t kind)
{
	struct nftnl_expr *expr;

	expr = ADD(batch, "exthdr",
		   { NFTNL_EXPR_EXTHDR_OP, NFT_EXTHDR_OP_TCPOPT },
		   { NFTNL_EXPR_EXTHDR_FLAGS, NFT_EXTHDR_F_PRESENT },
		   { NFTNL_EXPR_EXTHDR_OFFSET, 0 },
		   { NFTNL_EXPR_EXTHDR_LEN, 1 },
		   { NFTNL_EXPR_EXTHDR_DREG, REG(0) });
	set_data(expr, NFTNL_EXPR_EXTHDR_TYPE, &kind, sizeof(kind));
}

void tpot_expr_is_transparent(struct tpot_batch *batch)
{
	ADD(batch, "socket", { NFTNL_EXPR_SOCKET_KEY, NFT_SOCKET_TRANSPARENT },
	    { NFTNL_EXPR_SOCKET_DREG, REG(0) });
}

void tpot_expr_address_type(struct tpot_batch *batch, uint32_t which)
{
	ADD(batch, "fib", { NFTNL_EXPR_FIB_FLAGS, which },
	    { NFTNL_EXPR_FIB_RESULT, NFT_FIB_RESULT_ADDRTYPE },
	    { NFTNL_EXPR_FIB_DREG, REG(0) });
}

void tpot_expr_and(struct tpot_batch *batch, const void *mask, uint32_t len)
{
	static const uint8_t zero[NFT_REG_SIZE];
	struct nftnl_expr *expr;

	expr = ADD(batch, "bitwise", { NFTNL_EXPR_BITWISE_SREG, REG(0) },
		   { NFTNL_EXPR_BITWISE_DREG, REG(0) },
		   { NFTNL_EXPR_BITWISE_LEN, len });
	set_data(expr, NFTNL_EXPR_BITWISE_MASK, mask, len);
	set_data(expr, NFTNL_EXPR_BITWISE_XOR, zero, len);
}

void tpot_expr_compare(struct tpot_batch *batch, uint32_t op, const void *data,
		       uint32_t len)
{
	struct nftnl_expr *expr;

	expr = ADD(batch, "cmp", { NFTNL_EXPR_CMP_SREG, REG(0) },
		   { NFTNL_EXPR_CMP_OP, op });
	set_data(expr, NFTNL_EXPR_CMP_DATA, data, len);
}

void tpot_expr_lookup(struct tpot_batch *batch, const char *set, bool member)
{
	struct nftnl_expr *expr;

	expr = ADD(batch, "lookup", { NFTNL_EXPR_LOOKUP_SREG, REG(0) },
		   { NFTNL_EXPR_LOOKUP_FLAGS, member ? 0 : NFT_LOOKUP_F_INV });
	set_name(expr, NFTNL_EXPR_LOOKUP_SET, set);
}

static void change_set(struct tpot_batch *batch, const char *set, uint32_t op)
{
	struct nftnl_expr *expr;

	expr = ADD(batch, "dynset", { NFTNL_EXPR_DYNSET_SREG_KEY, REG(0) },
		   { NFTNL_EXPR_DYNSET_OP, op });
	set_name(expr, NFTNL_EXPR_DYNSET_SET_NAME, set);
}

void tpot_expr_remember(struct tpot_batch *batch, const char *set)
{
	change_set(batch, set, NFT_DYNSET_OP_UPDATE);
}

void tpot_expr_forget(struct tpot_batch *batch, const char *set)
{
	change_set(batch, set, NFT_DYNSET_OP_DELETE);
}

void tpot_expr_tproxy(struct tpot_batch *batch, uint32_t nfproto,
		      uint32_t port_slot)
{
	ADD(batch, "tproxy", { NFTNL_EXPR_TPROXY_FAMILY, nfproto },
	    { NFTNL_EXPR_TPROXY_REG_ADDR, REG(0) },
	    { NFTNL_EXPR_TPROXY_REG_PORT, REG(port_slot) });
}

void tpot_expr_set_meta(struct tpot_batch *batch, uint32_t key, uint32_t value)
{
	tpot_expr_constant(batch, 0, &value, sizeof(value));
	ADD(batch, "meta", { NFTNL_EXPR_META_KEY, key },
	    { NFTNL_EXPR_META_SREG, REG(0) });
}

void tpot_expr_set_zone(struct tpot_batch *batch, uint16_t zone)
{
	tpot_expr_constant(batch, 0, &zone, sizeof(zone));
	ADD(batch, "ct", { NFTNL_EXPR_CT_KEY, NFT_CT_ZONE },
	    { NFTNL_EXPR_CT_SREG, REG(0) });
}

void tpot_expr_add_labels(struct tpot_batch *batch, const uint8_t labels[16])
{
	tpot_expr_constant(batch, 0, labels, NFT_REG_SIZE);
	ADD(batch, "ct", { NFTNL_EXPR_CT_KEY, NFT_CT_LABELS },
	    { NFTNL_EXPR_CT_SREG, REG(0) });
}

void tpot_expr_set_packet_type(struct tpot_batch *batch, uint8_t type)
{
	tpot_expr_constant(batch, 0, &type, sizeof(type));
	ADD(batch, "meta", { NFTNL_EXPR_META_KEY, NFT_META_PKTTYPE },
	    { NFTNL_EXPR_META_SREG, REG(0) });
}

void tpot_expr_set_destination(struct tpot_batch *batch, const uint8_t *address)
{
	tpot_expr_constant(batch, 0, address, ETH_ALEN);
	ADD(batch, "payload",
	    { NFTNL_EXPR_PAYLOAD_BASE, NFT_PAYLOAD_LL_HEADER },
	    { NFTNL_EXPR_PAYLOAD_OFFSET, 0 },
	    { NFTNL_EXPR_PAYLOAD_LEN, ETH_ALEN },
	    { NFTNL_EXPR_PAYLOAD_SREG, REG(0) });
}

void tpot_expr_forward(struct tpot_batch *batch, uint32_t ifindex)
{
	tpot_expr_constant(batch, 0, &ifindex, sizeof(ifindex));
	ADD(batch, "fwd", { NFTNL_EXPR_FWD_SREG_DEV, REG(0) });
}

void tpot_expr_dup(struct tpot_batch *batch, const void *addr, uint32_t len,
		   uint32_t ifindex)
{
	const uint32_t link_slot = 4;

	tpot_expr_constant(batch, 0, addr, len);
	tpot_expr_constant(batch, link_slot, &ifindex, sizeof(ifindex));
	ADD(batch, "dup", { NFTNL_EXPR_DUP_SREG_ADDR, REG(0) },
	    { NFTNL_EXPR_DUP_SREG_DEV, REG(link_slot) });
}

void tpot_expr_if_meta8(struct tpot_batch *batch, uint32_t key, uint8_t value)
{
	tpot_expr_meta(batch, key);
	tpot_expr_compare(batch, NFT_CMP_EQ, &value, sizeof(value));
}

void tpot_expr_if_meta32(struct tpot_batch *batch, uint32_t key, uint32_t op,
			 uint32_t value)
{
	tpot_expr_meta(batch, key);
	tpot_expr_compare(batch, op, &value, sizeof(value));
}

void tpot_expr_then(struct tpot_batch *batch, int verdict, const char *chain)
{
	struct nftnl_expr *expr;

	expr = ADD(batch, "immediate", { NFTNL_EXPR_IMM_DREG, NFT_REG_VERDICT },
		   { NFTNL_EXPR_IMM_VERDICT, verdict });
	set_name(expr, NFTNL_EXPR_IMM_CHAIN, chain);
	tpot_batch_rule_end(batch);
}
