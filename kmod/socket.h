/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_SOCKET_H
#define _TPOT_SOCKET_H

#include <net/inet_hashtables.h>

#include "node.h"

/*
 * Both return a held socket, for sock_gen_put(), or NULL, and need the RCU read
 * lock. @in is the tuple of a packet that the socket would receive.
 */
struct sock *tpot_socket_find(struct net *net, const struct tpot_tuple *in);
struct sock *tpot_socket_listener(struct tpot_node *node,
				  const struct tpot_tuple *in);

/* Is @sk a half-open connection at the configured listener? */
bool tpot_socket_is_request(struct tpot_node *node, struct sock *sk);

/* Could @listener take one more connection? */
bool tpot_socket_has_room(const struct sock *listener);

/* Does @seg acknowledge a SYN cookie that @listener may have sent? */
bool tpot_socket_cookie_ok(const struct sock *listener,
			   const struct tpot_segment *seg);

/* Could @seg have come from the other end of @sk? Takes no lock. */
bool tpot_socket_in_window(const struct sock *sk,
			   const struct tpot_segment *seg);

/* Has TCP deliver @skb to @sk. Takes over the caller's hold. */
static inline void tpot_socket_assign(struct sk_buff *skb, struct sock *sk)
{
	skb_orphan(skb);
	skb->sk = sk;
	skb->destructor = sock_edemux;
}

#endif /* _TPOT_SOCKET_H */
