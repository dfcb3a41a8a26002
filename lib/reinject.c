// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Only in prerouting can tproxy take a packet, so a tagged SYN is copied to the
 * loopback interface, and dropped. The inet family has no "dup", hence a table
 * for each of the other two.
 *
 * The copy is untracked, which spares it NAT on its way out. But conntrack would
 * call the answer to a SYN that it never saw invalid. Setting a zone on the way
 * in has it tracked again, as the start of a connection to this host.
 */

#include <netinet/in.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>

#include "expr.h"
#include "reinject.h"
#include "retry.h"

/* Replaces the tag on a SYN that the host's own rules keep from conntrack. */
#define UNTRACKED_TAG (TPOT_REINJECT_TAG + 1)
#define BEFORE_RAW_PRIORITY (-350)
#define AFTER_DNAT_PRIORITY (-99)

static const struct {
	uint8_t nfproto;
	uint8_t width;
	uint8_t loopback[16];
} families[TPOT_FAMILY_COUNT] = {
	[TPOT_IPV4] = { NFPROTO_IPV4, 4, { 127, 0, 0, 1 } },
	[TPOT_IPV6] = { NFPROTO_IPV6, 16, { [15] = 1 } },
};

static void if_tagged(struct tpot_batch *b)
{
	tpot_expr_if_meta32(b, NFT_META_PRIORITY, NFT_CMP_EQ,
			    TPOT_REINJECT_TAG);
}

static void if_from_loopback(struct tpot_batch *b, uint32_t op)
{
	tpot_expr_if_meta32(b, NFT_META_IIF, op, TPOT_LOOPBACK_INDEX);
}

static void if_ct_has(struct tpot_batch *b, uint32_t key, uint32_t bits)
{
	const uint32_t none = 0;

	tpot_expr_ct(b, key);
	tpot_expr_and(b, &bits, sizeof(bits));
	tpot_expr_compare(b, NFT_CMP_NEQ, &none, sizeof(none));
}

void tpot_reinject_create(struct tpot_batch *b, enum tpot_family_index family)
{
	b->family = families[family].nfproto;
	tpot_batch_table(b);
	tpot_batch_chain(b, "postrouting", NF_INET_POST_ROUTING,
			 TPOT_REINJECT_PRIORITY);
	tpot_batch_chain(b, "reinject", -1, 0);
	tpot_batch_chain(b, "conntrack", -1, 0);

	/* The copy passes here too, as if from loopback. */
	tpot_batch_rule_begin(b, "postrouting");
	if_tagged(b);
	if_from_loopback(b, NFT_CMP_NEQ);
	tpot_expr_if_meta32(b, NFT_META_IIF, NFT_CMP_NEQ, 0);
	tpot_expr_then(b, NFT_GOTO, "reinject");

	tpot_batch_rule_begin(b, "reinject");
	tpot_expr_then(b, NFT_JUMP, "conntrack");

	tpot_batch_rule_begin(b, "reinject");
	tpot_expr_set_meta(b, NFT_META_MARK, TPOT_MARK_CLIENT);
	tpot_expr_dup(b, families[family].loopback, families[family].width,
		      TPOT_LOOPBACK_INDEX);
	tpot_expr_then(b, NF_DROP, NULL);
	b->family = NFPROTO_INET;
}

/* Such a SYN has no route, and only a copy can be given one. */
void tpot_reinject_bridged(struct tpot_batch *b, enum tpot_family_index family)
{
	b->family = families[family].nfproto;
	tpot_batch_chain(b, "bridged", NF_INET_PRE_ROUTING, INT32_MIN);
	tpot_batch_flush_chain(b, "bridged");
	tpot_batch_rule_begin(b, "bridged");
	tpot_expr_if_meta32(b, NFT_META_PRIORITY, NFT_CMP_EQ, TPOT_BRIDGED_TAG);
	if_from_loopback(b, NFT_CMP_EQ);
	tpot_expr_set_meta(b, NFT_META_PRIORITY, TPOT_REINJECT_TAG);
	tpot_expr_then(b, NFT_GOTO, "reinject");
	b->family = NFPROTO_INET;
}

/* Without its tag, which a tunnel's outer packet would inherit. */
static void then_forward(struct tpot_batch *b)
{
	tpot_expr_set_meta(b, NFT_META_PRIORITY, 0);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

/* The copy could have neither the translation nor the zone of these. */
static void add_exceptions(struct tpot_batch *b)
{
	const uint16_t default_zone = 0;

	tpot_batch_rule_begin(b, "conntrack");
	if_ct_has(b, NFT_CT_STATUS, IPS_NAT_MASK);
	then_forward(b);

	tpot_batch_rule_begin(b, "conntrack");
	tpot_expr_ct(b, NFT_CT_ZONE);
	tpot_expr_compare(b, NFT_CMP_NEQ, &default_zone, sizeof(default_zone));
	then_forward(b);
}

void tpot_reinject_track(struct tpot_batch *b, enum tpot_family_index family)
{
	b->family = families[family].nfproto;
	add_exceptions(b);

	tpot_batch_rule_begin(b, "conntrack");
	if_ct_has(b, NFT_CT_STATE, NF_CT_STATE_UNTRACKED_BIT);
	tpot_expr_set_meta(b, NFT_META_PRIORITY, UNTRACKED_TAG);
	tpot_batch_rule_end(b);

	tpot_batch_chain(b, "track", NF_INET_PRE_ROUTING, BEFORE_RAW_PRIORITY);
	tpot_batch_rule_begin(b, "track");
	if_from_loopback(b, NFT_CMP_EQ);
	if_tagged(b);
	tpot_expr_set_zone(b, 0);
	tpot_batch_rule_end(b);

	/* The firewall has not judged the address that the copy would now have. */
	tpot_batch_chain(b, "translated", NF_INET_PRE_ROUTING,
			 AFTER_DNAT_PRIORITY);
	tpot_batch_rule_begin(b, "translated");
	if_from_loopback(b, NFT_CMP_EQ);
	if_tagged(b);
	if_ct_has(b, NFT_CT_STATUS, IPS_DST_NAT);
	tpot_expr_then(b, NF_DROP, NULL);

	tpot_batch_rule_begin(b, "translated");
	if_from_loopback(b, NFT_CMP_EQ);
	if_tagged(b);
	tpot_retry_label(b);
	tpot_batch_rule_end(b);
	tpot_retry_hold_back(b, "postrouting");
	b->family = NFPROTO_INET;
}
