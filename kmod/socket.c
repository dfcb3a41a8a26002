// SPDX-License-Identifier: GPL-2.0
/* Questions for the kernel's socket table. */

#include <net/inet6_hashtables.h>

#include "compat.h"
#include "socket.h"

struct sock *tpot_socket_find(struct net *net, const struct tpot_tuple *in)
{
	if (in->v6)
		return tpot_tcp_lookup(__inet6_lookup_established, net,
				       tpot_in6(&in->saddr), in->sport,
				       tpot_in6(&in->daddr), ntohs(in->dport),
				       0, 0);
	return tpot_tcp_lookup(inet_lookup_established, net, in->saddr.word[0],
			       in->sport, in->daddr.word[0], in->dport, 0);
}

struct sock *tpot_socket_listener(struct tpot_node *node,
				  const struct tpot_tuple *in)
{
	u16 port = tpot_config(node)->key[TPOT_A_CONFIG_LISTENER].number;
	struct net *net = node->net;
	struct sock *sk;

	if (!port)
		return NULL;

	if (in->v6)
		sk = tpot_tcp_lookup(inet6_lookup_listener, net, NULL, 0,
				     tpot_in6(&in->saddr), in->sport,
				     &in6addr_loopback, port, 0, 0);
	else
		sk = tpot_tcp_lookup(inet_lookup_listener, net, NULL, 0,
				     in->saddr.word[0], in->sport,
				     htonl(INADDR_LOOPBACK), htons(port), 0, 0);

	if (!sk || !inet_sk_transparent(sk) ||
	    !refcount_inc_not_zero(&sk->sk_refcnt))
		return NULL;
	return sk;
}

bool tpot_socket_is_request(struct tpot_node *node, struct sock *sk)
{
	u16 port = tpot_config(node)->key[TPOT_A_CONFIG_LISTENER].number;

	return READ_ONCE(sk->sk_state) == TCP_NEW_SYN_RECV && port &&
	       inet_sk_transparent(sk) &&
	       READ_ONCE(inet_reqsk(sk)->rsk_listener->sk_num) == port;
}

bool tpot_socket_has_room(const struct sock *listener)
{
	if (sk_acceptq_is_full(listener))
		return false;
	return !inet_csk_reqsk_queue_is_full(listener) ||
	       READ_ONCE(sock_net(listener)->ipv4.sysctl_tcp_syncookies);
}

bool tpot_socket_cookie_ok(const struct sock *listener,
			   const struct tpot_segment *seg)
{
	const struct tpot_tuple *t = &seg->tuple;
	const struct tcphdr tcp = {
		.source = t->sport,
		.dest = t->dport,
		.seq = htonl(seg->seq),
		.ack_seq = htonl(seg->ack),
	};
	struct ipv6hdr ip6 = {};
	struct iphdr ip = {};

	if ((seg->flags & (TPOT_ACK | TPOT_RST)) != TPOT_ACK ||
	    tcp_synq_no_recent_overflow(listener))
		return false;

	if (t->v6) {
		ip6.saddr = *tpot_in6(&t->saddr);
		ip6.daddr = *tpot_in6(&t->daddr);
		return tpot_cookie_check(6, &ip6, &tcp);
	}
	ip.saddr = t->saddr.word[0];
	ip.daddr = t->daddr.word[0];
	return tpot_cookie_check(4, &ip, &tcp);
}

bool tpot_socket_in_window(const struct sock *sk,
			   const struct tpot_segment *seg)
{
	const struct tcp_sock *tp;
	u32 next, window;

	if (!sk_fullsock(sk) || !(seg->flags & TPOT_ACK))
		return false;

	/* A retransmission may lie a whole window back. */
	tp = tcp_sk(sk);
	next = READ_ONCE(tp->rcv_nxt);
	window = max_t(u32, READ_ONCE(tp->rcv_wnd), U16_MAX);
	return between(seg->seq, next - window, next + window) &&
	       between(seg->ack,
		       READ_ONCE(tp->snd_una) - READ_ONCE(tp->max_window),
		       READ_ONCE(tp->snd_nxt));
}
