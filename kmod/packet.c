// SPDX-License-Identifier: GPL-2.0
/* Reads, edits and builds TCP segments. */

#include <net/ip.h>
#include <net/ip6_checksum.h>
#include <net/tcp.h>

#include "packet.h"

/* An MSS this low is left alone; such packets are recut if they must be. */
#define SMALLEST_MSS 256

enum tpot_parse tpot_packet_parse(const struct sk_buff *skb, int offset,
				  struct tpot_segment *seg)
{
	unsigned int total = skb->len - offset;
	unsigned int len = min_t(unsigned int, total, TPOT_SEGMENT_PEEK);
	u8 copy[TPOT_SEGMENT_PEEK];
	const u8 *data;

	data = skb_header_pointer(skb, offset, len, copy);
	if (!data)
		return TPOT_PARSE_MALFORMED;
	return tpot_wire_segment(data, len, total, seg);
}

void tpot_packet_options(const struct sk_buff *skb,
			 const struct tpot_segment *seg,
			 struct tpot_options *opts)
{
	u8 copy[TPOT_TCP_MAX_LEN];
	const u8 *tcp;

	tcp = skb_header_pointer(skb, seg->ip_len, seg->tcp_len, copy);
	tpot_wire_options(tcp, tcp ? seg->tcp_len : 0, seg->tuple.v6, opts);
}

bool tpot_packet_is_suitable(const struct sk_buff *skb,
			     const struct tpot_segment *seg,
			     const struct tpot_options *opts)
{
	/* The tunnel would take a flow off its device, IPsec policy or VRF. */
	if (skb->sk && READ_ONCE(skb->sk->sk_bound_dev_if))
		return false;
	return !seg->payload && !opts->is_signed && !dst_xfrm(skb_dst(skb)) &&
	       !tpot_in_vrf(skb->dev) && !tpot_in_vrf(skb_dst(skb)->dev);
}

static __sum16 tcp_sum(const struct tpot_segment *seg, __wsum sum)
{
	const struct tpot_tuple *t = &seg->tuple;
	unsigned int len = seg->tcp_len + seg->payload;

	if (t->v6)
		return tcp_v6_check(len, tpot_in6(&t->saddr),
				    tpot_in6(&t->daddr), sum);
	return tcp_v4_check(len, t->saddr.word[0], t->daddr.word[0], sum);
}

bool tpot_packet_checksum_ok(const struct sk_buff *skb,
			     const struct tpot_segment *seg)
{
	if (skb_csum_unnecessary(skb) || skb_is_gso(skb))
		return true;
	return !tcp_sum(seg, skb_checksum(skb, seg->ip_len,
					  seg->tcp_len + seg->payload, 0));
}

/* Leaves the checksum to the device, as TCP itself does. */
static void offload_checksum(struct sk_buff *skb,
			     const struct tpot_segment *seg)
{
	skb_set_transport_header(skb, seg->ip_len);
	tcp_hdr(skb)->check = ~tcp_sum(seg, 0);
	skb->ip_summed = CHECKSUM_PARTIAL;
	skb->csum_start = skb_transport_header(skb) - skb->head;
	skb->csum_offset = offsetof(struct tcphdr, check);
}

int tpot_packet_add_option(struct sk_buff *skb, struct tpot_segment *seg,
			   const struct tpot_options *opts, const u8 *option,
			   size_t len)
{
	u8 *at;

	if (skb_linearize(skb))
		return -ENOMEM;
	/* A SYN shares its buffer with the one kept for retransmission. */
	if ((skb_cloned(skb) || skb_tailroom(skb) < len) &&
	    pskb_expand_head(skb, 0, len, GFP_ATOMIC))
		return -ENOMEM;

	skb_trim(skb, seg->ip_len + seg->tcp_len);
	skb_put(skb, len);
	at = (u8 *)tpot_tcp(skb, seg) + opts->end;
	memmove(at + len, at, seg->tcp_len - opts->end);
	memcpy(at, option, len);
	seg->tcp_len += len;
	tpot_tcp(skb, seg)->doff = seg->tcp_len / 4;

	if (seg->tuple.v6) {
		ipv6_hdr(skb)->payload_len = htons(seg->tcp_len);
	} else {
		ip_hdr(skb)->tot_len = htons(skb->len);
		ip_send_check(ip_hdr(skb));
	}
	offload_checksum(skb, seg);
	return 0;
}

int tpot_packet_strip_offer(struct sk_buff *skb, const struct tpot_segment *seg,
			    const struct tpot_options *opts)
{
	if (skb_ensure_writable(skb, seg->ip_len + seg->tcp_len))
		return -ENOMEM;

	memset((u8 *)tpot_tcp(skb, seg) + opts->at, TCPOPT_NOP, TPOT_OFFER_LEN);
	offload_checksum(skb, seg);
	return 0;
}

int tpot_packet_leave_room(struct sk_buff *skb, const struct tpot_segment *seg,
			   const struct tpot_options *opts, unsigned int mtu,
			   u16 *most)
{
	/* For the larger tunnel, since a flow may move to it at any time. */
	int room = tpot_overhead(seg->tuple.v6, TPOT_ENCAP_UDP);
	__be16 value;
	int mss;
	u8 *at;

	if (!opts->mss_at)
		return 0;
	if (skb_ensure_writable(skb, seg->ip_len + seg->tcp_len))
		return -ENOMEM;

	at = (u8 *)tpot_tcp(skb, seg) + opts->mss_at;
	memcpy(&value, at, sizeof(value));
	mss = min_t(int, ntohs(value), mtu - seg->ip_len - TPOT_TCP_MIN_LEN);
	if (mss - room < SMALLEST_MSS)
		return 0;

	*most = min_t(int, mss - room, max_t(int, *most, SMALLEST_MSS));
	value = htons(*most);
	memcpy(at, &value, sizeof(value));
	offload_checksum(skb, seg);
	return 0;
}

int tpot_packet_recut(struct sk_buff *skb, const struct tpot_segment *seg,
		      unsigned int mss)
{
	struct skb_shared_info *info;

	/* A list that GRO made can be cut only where it was joined. */
	if ((skb_has_frag_list(skb) && skb_linearize(skb)) ||
	    skb_unclone(skb, GFP_ATOMIC) ||
	    skb_ensure_writable(skb, seg->ip_len + seg->tcp_len))
		return -ENOMEM;

	offload_checksum(skb, seg);
	if (seg->payload <= mss) {
		skb_gso_reset(skb);
		return 0;
	}

	info = skb_shinfo(skb);
	info->gso_type &= SKB_GSO_DODGY;
	info->gso_type |= seg->tuple.v6 ? SKB_GSO_TCPV6 : SKB_GSO_TCPV4;
	if (tcp_hdr(skb)->cwr)
		info->gso_type |= SKB_GSO_TCP_ECN;
	info->gso_size = mss;
	info->gso_segs = DIV_ROUND_UP(seg->payload, mss);
	return 0;
}

int tpot_packet_translate(struct sk_buff *skb, struct tpot_segment *seg,
			  bool source, __be32 addr, __be16 port)
{
	struct tpot_tuple *t = &seg->tuple;
	__be32 *old_addr = source ? t->saddr.word : t->daddr.word;
	__be16 *old_port = source ? &t->sport : &t->dport;
	struct tcphdr *tcp;
	struct iphdr *ip;

	if (skb_ensure_writable(skb, seg->ip_len + TPOT_TCP_MIN_LEN))
		return -ENOMEM;

	ip = ip_hdr(skb);
	tcp = tpot_tcp(skb, seg);
	csum_replace4(&ip->check, *old_addr, addr);
	inet_proto_csum_replace4(&tcp->check, skb, *old_addr, addr, true);
	inet_proto_csum_replace2(&tcp->check, skb, *old_port, port, false);

	*old_addr = addr;
	*old_port = port;
	ip->saddr = t->saddr.word[0];
	ip->daddr = t->daddr.word[0];
	tcp->source = t->sport;
	tcp->dest = t->dport;
	return 0;
}

struct sk_buff *tpot_packet_alloc(const void *data, size_t len)
{
	unsigned int headroom = LL_MAX_HEADER + sizeof(struct ipv6hdr) +
				tpot_overhead(true, TPOT_ENCAP_UDP);
	struct sk_buff *skb = alloc_skb(headroom + len, GFP_ATOMIC);

	if (!skb)
		return NULL;

	skb_reserve(skb, headroom);
	skb_put_data(skb, data, len);
	return skb;
}

void tpot_packet_push_ip(struct sk_buff *skb, const struct tpot_route *route,
			 u8 tos, u8 ttl)
{
	struct ipv6hdr *ip6;
	struct iphdr *ip;

	skb_reset_transport_header(skb);
	skb_push(skb, tpot_ip_len(route->v6));
	skb_reset_network_header(skb);

	if (route->v6) {
		skb->protocol = htons(ETH_P_IPV6);
		ip6 = ipv6_hdr(skb);
		ip6_flow_hdr(ip6, tos, htonl(route->lane));
		ip6->payload_len = htons(skb->len - sizeof(*ip6));
		ip6->nexthdr = route->proto;
		ip6->hop_limit = ttl;
		ip6->saddr = *tpot_in6(&route->from);
		ip6->daddr = *tpot_in6(&route->to);
		return;
	}

	skb->protocol = htons(ETH_P_IP);
	ip = ip_hdr(skb);
	ip->version = 4;
	ip->ihl = sizeof(*ip) / 4;
	ip->tos = tos;
	ip->tot_len = htons(skb->len);
	ip->id = 0; /* never fragmented, so it needs none (RFC 6864) */
	ip->frag_off = htons(IP_DF);
	ip->ttl = ttl;
	ip->protocol = route->proto;
	ip->saddr = route->from.word[0];
	ip->daddr = route->to.word[0];
	ip_send_check(ip);
}

struct sk_buff *tpot_packet_build(struct tpot_segment *seg,
				  const struct tcphdr *header)
{
	const struct tpot_tuple *t = &seg->tuple;
	struct tpot_route route = {
		.from = t->saddr,
		.to = t->daddr,
		.proto = IPPROTO_TCP,
		.v6 = t->v6,
	};
	struct tcphdr bare = {
		.source = t->sport,
		.dest = t->dport,
		.seq = htonl(seg->seq),
		.ack_seq = htonl(seg->ack),
		.doff = sizeof(bare) / 4,
		.ack = !!(seg->flags & TPOT_ACK),
		.rst = !!(seg->flags & TPOT_RST),
		.window = htons(seg->window),
	};
	struct sk_buff *skb;

	if (!header)
		header = &bare;
	seg->ip_len = tpot_ip_len(t->v6);
	seg->tcp_len = header->doff * 4;
	seg->payload = 0;

	skb = tpot_packet_alloc(header, seg->tcp_len);
	if (!skb)
		return NULL;
	tpot_packet_push_ip(skb, &route, 0, IPDEFTTL);
	skb_reset_mac_header(skb);
	offload_checksum(skb, seg);
	return skb;
}
