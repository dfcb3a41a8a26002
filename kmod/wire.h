/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What TPOT puts on the wire, and its parsers. docs/internals/wire.md is the
 * specification.
 *
 * wire.c works on flat bytes and calls nothing in the kernel, so the same code
 * is in the module, in tpot-trace and in the fuzzer.
 */
#ifndef _TPOT_WIRE_H
#define _TPOT_WIRE_H

#include <linux/types.h>
#ifndef __KERNEL__
#include <stdbool.h>
#include <stddef.h>
#endif

#define TPOT_OPT_KIND 253
#define TPOT_OPT_EXID 0x5450
#define TPOT_OFFER_LEN 8
#define TPOT_ANSWER4_LEN 16
#define TPOT_ANSWER6_LEN 20
#define TPOT_UDP_PORT 5450

#define TPOT_JUMBO_LEN 8
#define TPOT_TCP_MIN_LEN 20
#define TPOT_TCP_MAX_LEN 60

#define TPOT_FIN 0x01
#define TPOT_SYN 0x02
#define TPOT_RST 0x04
#define TPOT_ACK 0x10

/* An IPv6 address, or an IPv4 address in the first word and zeroes after. */
struct tpot_ip {
	__be32 word[4];
};

/* A connection, in the direction of one packet. Has no holes: it is hashed. */
struct tpot_tuple {
	struct tpot_ip saddr;
	struct tpot_ip daddr;
	__be16 sport;
	__be16 dport;
	__u32 v6;
};

/* The IP header and the fixed TCP header of a segment. */
struct tpot_segment {
	struct tpot_tuple tuple;
	__u32 seq;
	__u32 ack;
	__u32 payload; /* bytes of data */
	__u16 window;
	__u8 ip_len;
	__u8 tcp_len;
	__u8 flags;
};

/* Bytes that tpot_wire_segment() reads at most. */
#define TPOT_SEGMENT_PEEK (40 + TPOT_JUMBO_LEN + TPOT_TCP_MIN_LEN)

enum tpot_parse {
	TPOT_PARSE_OK,
	TPOT_PARSE_OTHER, /* not TCP, a fragment, or has IP options */
	TPOT_PARSE_MALFORMED,
};

enum tpot_option {
	TPOT_OPTION_NONE,
	TPOT_OPTION_OFFER,
	TPOT_OPTION_ANSWER,
	TPOT_OPTION_MALFORMED, /* ours with a bad length, or a broken list */
};

/* What the options of a SYN or SYN-ACK say. */
struct tpot_options {
	enum tpot_option kind;
	bool is_signed; /* TCP-MD5 or TCP-AO: the header can't be edited */
	__u8 mss_at; /* offset of the MSS value in the TCP header, or 0 */
	__u8 at; /* and of our option, if it is an offer or an answer */
	__u8 end; /* offset in the TCP header at which the list ends */
	/* In an offer: see tpot_wire_source_check(). */
	__u16 source_check;
	__u16 origin_check;
	/* In an answer. Over IPv4 it also gives the source as the proxy saw it. */
	struct tpot_ip proxy;
	__be32 seen_addr;
	__be16 seen_port;
};

enum tpot_msg_type {
	TPOT_MSG_DATA = 0x10,
	TPOT_MSG_PROBE = 0x11,
	TPOT_MSG_REPLY = 0x12,
};

/* In a reply: the proxy's agent has stopped. */
#define TPOT_MSG_STALLED 0x01
/* The datagram came from a lane's port, so answer to the tunnel's. */
#define TPOT_MSG_SPREAD 0x02
/* In a reply: the proxy knows that flag. */
#define TPOT_MSG_CAN_SPREAD 0x04

/* Starts each UDP datagram. Data is followed by the inner IP packet. */
struct tpot_msg {
	__u8 type;
	__u8 flags;
	/*
	 * In data from behind NAT, those of the flow's answer. In a reply, where
	 * the probe came from.
	 */
	__be16 seen_port;
	__be32 seen_addr;
};

/*
 * A probe or its reply. The IP-in-IP tunnel is probed with the same datagram,
 * wrapped in a second IP header with the same addresses.
 */
struct tpot_probe {
	struct tpot_msg msg;
	__be32 nonce[2];
	__be32 sent; /* the source's clock; a reply echoes it, and the nonce */
};

/*
 * Reads the headers of the IP packet at @data. @len bytes are readable, out of
 * @total. A TCP header's options are not read, but must lie within @total.
 */
enum tpot_parse tpot_wire_segment(const __u8 *data, size_t len, size_t total,
				  struct tpot_segment *seg);

/* Reads the options of the @len byte TCP header at @tcp. */
void tpot_wire_options(const __u8 *tcp, size_t len, bool v6,
		       struct tpot_options *opts);

/*
 * An offer carries two digests of its SYN, from which a proxy learns that the
 * source, or the origin or the sequence number, was rewritten on the way.
 */
__u16 tpot_wire_source_check(const struct tpot_segment *syn);
__u16 tpot_wire_origin_check(const struct tpot_segment *syn);

/* Write an option of at most TPOT_ANSWER6_LEN bytes, and return its length. */
size_t tpot_wire_offer(__u8 *out, const struct tpot_segment *syn);
size_t tpot_wire_answer(__u8 *out, const struct tpot_segment *synack,
			const struct tpot_ip *proxy);

/*
 * Returns the type of the message in the @len bytes at @data, or 0 if it is
 * unknown or short. For data, only @probe->msg is filled in.
 */
int tpot_wire_message(const __u8 *data, size_t len, struct tpot_probe *probe);

#endif /* _TPOT_WIRE_H */
