/* SPDX-License-Identifier: GPL-2.0 */
/* What a tunnelled connection owes to connection tracking. */
#ifndef _TPOT_CONNTRACK_H
#define _TPOT_CONNTRACK_H

#include <net/netfilter/nf_conntrack_core.h>
#include <net/netfilter/nf_conntrack_helper.h>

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
