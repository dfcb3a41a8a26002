/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_PATH_H
#define _TPOT_PATH_H

#include <linux/refcount.h>

#include "node.h"

/* What is probed: each encapsulation, and then UDP from a lane's port. */
#define TPOT_TUNNEL_SPREAD (TPOT_ENCAP_UDP + 1)
#define TPOT_TUNNEL_KINDS (TPOT_TUNNEL_SPREAD + 1)

/* What a source knows of the way from one of its addresses to one proxy. */
struct tpot_path {
	struct hlist_node node;
	struct tpot_ip local;
	struct tpot_ip proxy;
	bool v6;
	u32 nonce[2];
	u32 clock_offset; /* keeps our uptime off the wire */
	unsigned long born;
	refcount_t holds; /* the table's, and one for each flow */
	struct rcu_head rcu;

	/* Guards the rest. Packets read it, and clear "waiting", without. */
	spinlock_t lock;
	struct tpot_tunnel {
		bool works;
		bool waiting; /* a probe has gone unanswered since "asked" */
		unsigned long asked;
		unsigned long probed; /* when the last probe left */
		unsigned long proven; /* when the last answered one left */
	} tunnel[TPOT_TUNNEL_KINDS];
	unsigned long rtt;
	unsigned long used;
	unsigned long refused; /* when a handshake last gave up on it */
	struct tpot_msg seen; /* the last reply between the tunnel's ports */
	u8 mappings; /* counts the times that replies lost their way back */
	bool is_refused;
	bool is_stalled;
	struct sk_buff_head held; /* SYN-ACKs that wait for a probe's reply */
};

/* What a handshake asks of a path. */
struct tpot_need {
	bool nat;
	bool fresh; /* only a probe sent since "since" will do */
	unsigned long since;
	unsigned long deadline;
};

enum tpot_verdict {
	TPOT_PATH_WORKS,
	TPOT_PATH_HELD,
	TPOT_PATH_FAILS,
};

void tpot_paths_init(struct tpot_node *node);
void tpot_paths_stop(struct tpot_node *node);
void tpot_paths_free(struct tpot_node *node);

/* The rest need the RCU read lock. This returns a held path, or NULL. */
struct tpot_path *tpot_path_open(struct tpot_node *node,
				 const struct tpot_ends *ends);

static inline void tpot_path_put(struct tpot_path *path)
{
	refcount_dec(&path->holds);
}

/*
 * Says whether the path meets @need. If a probe must tell, it keeps @synack,
 * and has it received again when there is news or the deadline has passed.
 */
enum tpot_verdict tpot_path_admit(struct tpot_node *node,
				  struct tpot_path *path,
				  const struct tpot_need *need,
				  struct sk_buff *synack);

/* Takes in a probe's reply. Returns false if it is not one of ours. */
bool tpot_path_reply(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_probe *reply);

/* Has nothing answered for so long that new flows should give up? */
bool tpot_path_is_lost(const struct tpot_path *path, bool nat);

/* The best tunnel that works. IP-in-IP has no header to name a flow behind NAT. */
static inline enum tpot_encap tpot_path_encap(const struct tpot_path *path,
					      bool nat)
{
	if (!nat && READ_ONCE(path->tunnel[TPOT_ENCAP_IPIP].works))
		return TPOT_ENCAP_IPIP;
	if (READ_ONCE(path->tunnel[TPOT_ENCAP_UDP].works))
		return TPOT_ENCAP_UDP;
	return TPOT_ENCAP_NONE;
}

static inline bool tpot_path_spreads(const struct tpot_path *path)
{
	return READ_ONCE(path->tunnel[TPOT_TUNNEL_SPREAD].works);
}

static inline enum tpot_state tpot_path_state(const struct tpot_path *path,
					      bool nat)
{
	if (tpot_path_encap(path, nat) == TPOT_ENCAP_NONE)
		return TPOT_STATE_CUT;
	return READ_ONCE(path->is_stalled) ? TPOT_STATE_STALLED :
					     TPOT_STATE_OPEN;
}

static inline void tpot_path_ends(const struct tpot_node *node,
				  const struct tpot_path *path,
				  enum tpot_encap encap, struct tpot_ends *ends)
{
	ends->local = path->local;
	ends->remote = path->proxy;
	ends->port = encap == TPOT_ENCAP_UDP ? READ_ONCE(node->udp_port) : 0;
	ends->encap = encap;
	ends->v6 = path->v6;
}

static inline bool tpot_path_has_ends(const struct tpot_path *path,
				      const struct tpot_ends *ends)
{
	return path->v6 == ends->v6 &&
	       tpot_addr_equal(&path->proxy, &ends->remote) &&
	       tpot_addr_equal(&path->local, &ends->local);
}

static inline void tpot_tunnel_progress(struct tpot_tunnel *tunnel)
{
	if (READ_ONCE(tunnel->waiting) && READ_ONCE(tunnel->works))
		WRITE_ONCE(tunnel->waiting, false);
}

/* New data shows that a tunnel works, even if congestion eats its probes. */
static inline void tpot_path_progress(struct tpot_path *path,
				      const struct tpot_ends *ends)
{
	tpot_tunnel_progress(&path->tunnel[ends->encap]);
	if (tpot_is_spread(ends))
		tpot_tunnel_progress(&path->tunnel[TPOT_TUNNEL_SPREAD]);
}

#endif /* _TPOT_PATH_H */
