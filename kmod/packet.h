/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_PACKET_H
#define _TPOT_PACKET_H

#include <linux/ip.h>
#include <linux/skbuff.h>
#include <linux/tcp.h>
#include <linux/udp.h>

#include "addr.h"

/* Unless said otherwise, skb->data is at the IP header that @seg describes. */

static inline unsigned int tpot_ip_len(bool v6)
{
	return v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

static inline unsigned int tpot_overhead(bool v6, enum tpot_encap encap)
{
	if (encap == TPOT_ENCAP_IPIP)
		return tpot_ip_len(v6);
	return tpot_ip_len(v6) + sizeof(struct udphdr) +
	       sizeof(struct tpot_msg);
}

static inline struct tcphdr *tpot_tcp(const struct sk_buff *skb,
				      const struct tpot_segment *seg)
{
	return (struct tcphdr *)(skb->data + seg->ip_len);
}

static inline bool tpot_in_vrf(const struct net_device *dev)
{
	return dev && (netif_is_l3_slave(dev) || netif_is_l3_master(dev));
}

/* Reads the segment that starts @offset bytes into @skb. Changes nothing. */
enum tpot_parse tpot_packet_parse(const struct sk_buff *skb, int offset,
				  struct tpot_segment *seg);
void tpot_packet_options(const struct sk_buff *skb,
			 const struct tpot_segment *seg,
			 struct tpot_options *opts);

/* False for a handshake that a tunnel could not carry, or must not. */
bool tpot_packet_is_suitable(const struct sk_buff *skb,
			     const struct tpot_segment *seg,
			     const struct tpot_options *opts);

bool tpot_packet_checksum_ok(const struct sk_buff *skb,
			     const struct tpot_segment *seg);

/*
 * These four replace the TCP checksum, so check a foreign packet's first. They
 * return 0 or -ENOMEM. tpot_packet_add_option() needs a segment with room for
 * the option and without data. tpot_packet_leave_room() lowers the MSS to suit
 * a tunnel over a path of at most @mtu; it and @most both become the lower of
 * the two. tpot_packet_recut() marks a packet to be sent as segments of @mss
 * bytes. tpot_packet_strip_offer() needs a SYN that has one.
 */
int tpot_packet_add_option(struct sk_buff *skb, struct tpot_segment *seg,
			   const struct tpot_options *opts, const u8 *option,
			   size_t len);
int tpot_packet_strip_offer(struct sk_buff *skb, const struct tpot_segment *seg,
			    const struct tpot_options *opts);
int tpot_packet_leave_room(struct sk_buff *skb, const struct tpot_segment *seg,
			   const struct tpot_options *opts, unsigned int mtu,
			   u16 *most);
int tpot_packet_recut(struct sk_buff *skb, const struct tpot_segment *seg,
		      unsigned int mss);

/* Rewrites an IPv4 segment's source or destination, here and in @seg. */
int tpot_packet_translate(struct sk_buff *skb, struct tpot_segment *seg,
			  bool source, __be32 addr, __be16 port);

/* Returns a new buffer holding @data, with headroom for any tunnel, or NULL. */
struct sk_buff *tpot_packet_alloc(const void *data, size_t len);

/* Puts an IP header in front of skb->data, which becomes the transport header. */
void tpot_packet_push_ip(struct sk_buff *skb, const struct tpot_route *route,
			 u8 tos, u8 ttl);

/*
 * Returns a new segment without data, or NULL. @header is its TCP header; if
 * that is NULL, one without options is made from @seg. Completes @seg.
 */
struct sk_buff *tpot_packet_build(struct tpot_segment *seg,
				  const struct tcphdr *header);

#endif /* _TPOT_PACKET_H */
