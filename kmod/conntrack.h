/* SPDX-License-Identifier: GPL-2.0 */
/* What a tunnelled connection owes to connection tracking. */
#ifndef _TPOT_CONNTRACK_H
#define _TPOT_CONNTRACK_H

#include <net/netfilter/nf_conntrack_core.h>
#include <net/netfilter/nf_conntrack_helper.h>
#include <net/netfilter/nf_conntrack_zones.h>

static inline struct nf_conn *tpot_ct(const struct sk_buff *skb)
{
	enum ip_conntrack_info info;

	return IS_ENABLED(CONFIG_NF_CONNTRACK) ? nf_ct_get(skb, &info) : NULL;
}

/* A helper runs in the last hook, which a wrapped packet never reaches. */
static inline bool tpot_ct_has_helper(const struct sk_buff *skb)
{
	const struct nf_conn *ct = tpot_ct(skb);
	const struct nf_conn_help *help = ct ? nfct_help(ct) : NULL;

	return help && rcu_access_pointer(help->helper);
}

/*
 * A flowtable would send the connection's later packets past our hooks, and on
 * to the origin. It leaves alone a connection that has room for a helper.
 */
static inline bool tpot_ct_avoid_flowtables(struct sk_buff *skb)
{
	struct nf_conn *ct = tpot_ct(skb);

	if (!ct || !skb->skb_iif || nfct_help(ct))
		return true;
	return !nf_ct_is_confirmed(ct) && nf_ct_helper_ext_add(ct, GFP_ATOMIC);
}

static inline bool tpot_ct_is_masqueraded(const struct sk_buff *skb)
{
	const struct nf_conn *ct = tpot_ct(skb);

	return ct && ct->status & IPS_SRC_NAT;
}

/*
 * NAT is decided once for an entry, and a taken SYN's says that there is none.
 * Another copy of that SYN may be forwarded, so each starts afresh. This runs
 * before conntrack, when @syn has at most the template that gives its zone.
 */
static inline void tpot_ct_forget_taken(struct net *net,
					const struct sk_buff *syn, bool v6)
{
	const struct nf_conn *template = tpot_ct(syn);
	struct nf_conntrack_tuple_hash *found;
	struct nf_conntrack_tuple tuple;
	struct nf_conntrack_zone zone;
	struct nf_conn *ct;

	if (!IS_ENABLED(CONFIG_NF_CONNTRACK) ||
	    !nf_ct_get_tuplepr(syn, 0, v6 ? NFPROTO_IPV6 : NFPROTO_IPV4, net,
			       &tuple))
		return;
	found = nf_conntrack_find_get(
		net, nf_ct_zone_tmpl(template, syn, &zone), &tuple);
	if (!found)
		return;

	/* Its room for a helper is what tpot_ct_avoid_flowtables() left. */
	ct = nf_ct_tuplehash_to_ctrack(found);
	if (NF_CT_DIRECTION(found) == IP_CT_DIR_ORIGINAL && nfct_help(ct) &&
	    !(ct->status & (IPS_ASSURED | IPS_NAT_MASK | IPS_EXPECTED)))
		nf_ct_kill(ct);
	nf_ct_put(ct);
}

/*
 * Does that last hook's job for a packet about to be wrapped. After a flush of
 * the table, any segment may be the one that starts the connection's new entry.
 * Returns false if the packet must be dropped.
 */
static inline bool tpot_ct_confirm(struct sk_buff *skb)
{
	const struct nf_conn *ct = tpot_ct(skb);

	if (!ct)
		return true;
	if (!nf_ct_is_confirmed(ct) && !tpot_ct_avoid_flowtables(skb))
		return false;
	return nf_conntrack_confirm(skb) == NF_ACCEPT;
}

#endif /* _TPOT_CONNTRACK_H */
