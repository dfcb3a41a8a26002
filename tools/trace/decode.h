/* SPDX-License-Identifier: GPL-2.0-or-later */
/* From a captured frame to what it means for TPOT. Keeps no state. */
#ifndef TPOT_TRACE_DECODE_H
#define TPOT_TRACE_DECODE_H

#include <stdint.h>

#include "tpot.h"
#include "wire.h"

struct frame {
	const uint8_t *data;
	size_t len; /* bytes captured */
	size_t total; /* bytes on the wire */
};

enum packet_kind {
	PACKET_OTHER,
	PACKET_SEGMENT,
	PACKET_PROBE,
	PACKET_REPLY,
	PACKET_SHORT, /* the capture cut off a header that we need */
	PACKET_MALFORMED,
	PACKET_KINDS,
};

/* Why a packet that may be part of a flow was passed over. */
enum unread {
	UNREAD_NOT,
	UNREAD_LINK,
	UNREAD_TUNNEL,
	UNREAD_IP_OPTIONS,
	UNREAD_NO_HANDSHAKE,
	UNREAD_REASONS,
};

/* The two ends of an IP packet. */
struct hosts {
	struct tpot_ip from;
	struct tpot_ip to;
	uint32_t v6;
};

struct packet {
	enum packet_kind kind;
	enum unread unread;
	enum tpot_flow_encap encap;
	struct hosts outer;
	struct tpot_probe probe; /* of data over UDP, only the header */
	struct tpot_segment segment;
	/* Of a SYN or a SYN-ACK. */
	struct tpot_options options;
	unsigned int blanks; /* the longest run of no-operation options */
};

bool decode_knows(int link_type);

/* @link_type is a DLT_ number that decode_knows(). */
void decode(int link_type, uint16_t udp_port, struct frame frame,
	    struct packet *packet);

#endif /* TPOT_TRACE_DECODE_H */
