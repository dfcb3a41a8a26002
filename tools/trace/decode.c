// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <linux/if_ether.h>
#include <pcap/dlt.h>

#include "../common/text.h"
#include "decode.h"

#define VLAN_TAG_LEN 4
#define PPPOE_LEN 6
#define PPP_IP 0x21
#define PPP_IPV6 0x57
#define MPLS_LABEL_LEN 4
#define UDP_LEN 8
#define IP6_LEN 40
#define HEADERS_MAX 128 /* of IP and TCP, with their options */
#define PORT_VXLAN 4789
#define PORT_GENEVE 6081
#define UNKNOWN_LEN 0xffff

/* Where a link's header keeps the EtherType; -1 if IP always follows. */
static const struct link {
	int type;
	int ethertype_at;
	size_t len;
} links[] = {
	{ DLT_EN10MB, 12, 14 },	   { DLT_LINUX_SLL, 14, 16 },
	{ DLT_LINUX_SLL2, 0, 20 }, { DLT_RAW, -1, 0 },
	{ DLT_IPV4, -1, 0 },	   { DLT_IPV6, -1, 0 },
	{ DLT_NULL, -1, 4 },	   { DLT_LOOP, -1, 4 },
};

static const struct link *find_link(int type)
{
	for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
		if (links[i].type == type)
			return &links[i];
	}
	return NULL;
}

bool decode_knows(int link_type)
{
	return find_link(link_type);
}

static uint16_t get16(const uint8_t *data)
{
	return data[0] << 8 | data[1];
}

/* Are @len bytes there? If not, the packet's kind says why. */
static bool has(const struct frame *frame, size_t len, struct packet *packet)
{
	if (len <= frame->len)
		return true;
	packet->kind = len <= frame->total ? PACKET_SHORT : PACKET_MALFORMED;
	return false;
}

/* Returns the next @len bytes and moves past them, or returns NULL. */
static const uint8_t *take(struct frame *frame, size_t len,
			   struct packet *packet)
{
	if (!has(frame, len, packet))
		return NULL;
	frame->data += len;
	frame->len -= len;
	frame->total -= len;
	return frame->data - len;
}

static bool skip_pppoe(struct frame *frame, struct packet *packet)
{
	const uint8_t *protocol =
		take(frame, PPPOE_LEN, packet) ? take(frame, 1, packet) : NULL;

	/* The protocol's first byte may be left out, if it is zero. */
	if (protocol && !*protocol)
		protocol = take(frame, 1, packet);
	return protocol && (*protocol == PPP_IP || *protocol == PPP_IPV6);
}

static bool skip_mpls(struct frame *frame, struct packet *packet)
{
	const uint8_t *label;

	do
		label = take(frame, MPLS_LABEL_LEN, packet);
	while (label && !(label[2] & 1));
	return label;
}

/* Returns true if IP follows. */
static bool skip_link(const struct link *link, struct frame *frame,
		      struct packet *packet)
{
	const uint8_t *header = take(frame, link->len, packet);
	uint16_t type;

	if (!header || link->ethertype_at < 0)
		return header;
	type = get16(header + link->ethertype_at);
	while (type == ETH_P_8021Q || type == ETH_P_8021AD ||
	       type == ETH_P_QINQ1) {
		header = take(frame, VLAN_TAG_LEN, packet);
		if (!header)
			return false;
		type = get16(header + 2);
	}
	if (type == ETH_P_PPP_SES)
		return skip_pppoe(frame, packet);
	if (type == ETH_P_MPLS_UC)
		return skip_mpls(frame, packet);
	if (type != ETH_P_IP && type != ETH_P_IPV6 && type != ETH_P_ARP)
		packet->unread = UNREAD_LINK;
	return type == ETH_P_IP || type == ETH_P_IPV6;
}

/* A first fragment stands for its packet, whose length is not known. */
static int skip_ip4(struct frame *frame, struct packet *packet,
		    struct hosts *hosts)
{
	const uint8_t *ip = frame->data;
	size_t len = (size_t)(ip[0] & 0xf) * 4;

	if (!take(frame, len < 20 ? 20 : len, packet) || get16(ip + 6) & 0x1fff)
		return -1;
	if (get16(ip + 6) & 0x2000)
		frame->total += UNKNOWN_LEN;
	memcpy(&hosts->from, ip + 12, 4);
	memcpy(&hosts->to, ip + 16, 4);
	return ip[9];
}

static int skip_ip6(struct frame *frame, struct packet *packet,
		    struct hosts *hosts)
{
	const uint8_t *header = take(frame, IP6_LEN, packet);
	int next;

	if (!header)
		return -1;
	memcpy(&hosts->from, header + 8, 16);
	memcpy(&hosts->to, header + 24, 16);
	hosts->v6 = true;

	for (next = header[6];
	     next == IPPROTO_HOPOPTS || next == IPPROTO_DSTOPTS ||
	     next == IPPROTO_FRAGMENT;
	     next = header[0]) {
		header = take(frame, 8, packet);
		if (!header)
			return -1;
		if (next != IPPROTO_FRAGMENT &&
		    !take(frame, (size_t)header[1] * 8, packet))
			return -1;
		if (next == IPPROTO_FRAGMENT && get16(header + 2) & 0xfff8)
			return -1;
		if (next == IPPROTO_FRAGMENT)
			frame->total += UNKNOWN_LEN;
	}
	return next;
}

/* Moves past an IP header. Returns the protocol that follows, or -1. */
static int skip_ip(struct frame *frame, struct packet *packet,
		   struct hosts *hosts)
{
	if (!has(frame, 1, packet))
		return -1;
	if (frame->data[0] >> 4 == 4)
		return skip_ip4(frame, packet, hosts);
	return frame->data[0] >> 4 == 6 ? skip_ip6(frame, packet, hosts) : -1;
}

/* Firewalls strip an option by writing no-operations over it. */
static unsigned int count_blanks(const uint8_t *tcp, size_t end)
{
	unsigned int run = 0, longest = 0;

	for (size_t at = TPOT_TCP_MIN_LEN; at < end;) {
		run = tcp[at] == TCPOPT_NOP ? run + 1 : 0;
		if (run > longest)
			longest = run;
		at += run ? 1 : tcp[at + 1];
	}
	return longest;
}

/* With segmentation offload, the card fills in the length after the capture. */
static enum tpot_parse read_segment(const struct frame *ip,
				    struct tpot_segment *segment)
{
	bool is_v6 = ip->data[0] >> 4 == 6;
	size_t len = ip->len < HEADERS_MAX ? ip->len : HEADERS_MAX;
	size_t stated = ip->total - (is_v6 ? IP6_LEN : 0);
	size_t at = is_v6 ? 4 : 2;
	uint8_t headers[HEADERS_MAX];

	if (get16(ip->data + at) || ip->total > UINT16_MAX)
		return tpot_wire_segment(ip->data, ip->len, ip->total, segment);
	memcpy(headers, ip->data, len);
	headers[at] = stated >> 8;
	headers[at + 1] = stated;
	return tpot_wire_segment(headers, len, ip->total, segment);
}

/* @ip starts at the IP header, and @tcp after it. */
static void decode_segment(const struct frame *ip, const struct frame *tcp,
			   struct packet *packet)
{
	struct tpot_segment *segment = &packet->segment;
	enum tpot_parse result;

	if (!has(tcp, TPOT_TCP_MIN_LEN, packet))
		return;
	result = read_segment(ip, segment);
	if (result == TPOT_PARSE_MALFORMED)
		packet->kind = PACKET_MALFORMED;
	if (result == TPOT_PARSE_OTHER)
		packet->unread = UNREAD_IP_OPTIONS;
	if (result != TPOT_PARSE_OK)
		return;

	if (segment->flags & TPOT_SYN) {
		const uint8_t *header = ip->data + segment->ip_len;

		if (!has(ip, segment->ip_len + segment->tcp_len, packet))
			return;
		tpot_wire_options(header, segment->tcp_len, segment->tuple.v6,
				  &packet->options);
		packet->blanks = count_blanks(header, packet->options.end);
	}
	packet->kind = PACKET_SEGMENT;
}

/* Returns true if an inner packet follows. */
static bool decode_udp(struct frame *frame, uint16_t port,
		       struct packet *packet)
{
	const uint8_t *udp = take(frame, UDP_LEN, packet);
	int type;

	if (udp && get16(udp + 2) != port &&
	    (get16(udp + 2) == PORT_VXLAN || get16(udp + 2) == PORT_GENEVE))
		packet->unread = UNREAD_TUNNEL;
	if (!udp || (get16(udp) != port && get16(udp + 2) != port) ||
	    !has(frame, sizeof(struct tpot_msg), packet))
		return false;

	type = tpot_wire_message(frame->data, frame->len, &packet->probe);
	if (type == TPOT_MSG_DATA)
		return take(frame, sizeof(struct tpot_msg), packet);
	if (type)
		packet->kind = type == TPOT_MSG_PROBE ? PACKET_PROBE :
							PACKET_REPLY;
	else if (frame->len < frame->total &&
		 frame->len < sizeof(packet->probe))
		packet->kind = PACKET_SHORT;
	return false;
}

static void decode_inner(struct frame frame, uint16_t udp_port,
			 struct packet *packet)
{
	const struct frame ip = frame;
	struct hosts inner;
	int protocol = skip_ip(&frame, packet, &inner);

	if (protocol == IPPROTO_TCP)
		decode_segment(&ip, &frame, packet);
	else if (protocol == IPPROTO_UDP && packet->encap == TPOT_FLOW_IPIP)
		decode_udp(&frame, udp_port, packet);
}

void decode(int link_type, uint16_t udp_port, struct frame frame,
	    struct packet *packet)
{
	struct frame ip;
	int protocol;

	memset(packet, 0, sizeof(*packet));
	if (frame.total < frame.len)
		frame.total = frame.len;
	if (!skip_link(find_link(link_type), &frame, packet))
		return;

	ip = frame;
	protocol = skip_ip(&frame, packet, &packet->outer);
	if (protocol == IPPROTO_TCP) {
		packet->encap = TPOT_FLOW_UNWRAPPED;
		decode_segment(&ip, &frame, packet);
	} else if (protocol == IPPROTO_UDP) {
		packet->encap = TPOT_FLOW_UDP;
		if (decode_udp(&frame, udp_port, packet))
			decode_inner(frame, udp_port, packet);
	} else if (protocol ==
		   (packet->outer.v6 ? IPPROTO_IPV6 : IPPROTO_IPIP)) {
		packet->encap = TPOT_FLOW_IPIP;
		decode_inner(frame, udp_port, packet);
	} else if (protocol == IPPROTO_GRE || protocol == IPPROTO_ESP ||
		   protocol == IPPROTO_IPIP || protocol == IPPROTO_IPV6) {
		packet->unread = UNREAD_TUNNEL;
	}
}
