/* SPDX-License-Identifier: GPL-2.0-or-later */
/* One connection's story, as far as the capture shows it. */
#ifndef TPOT_TRACE_FLOW_H
#define TPOT_TRACE_FLOW_H

#include "decode.h"

/* Times are in microseconds since the epoch. */
#define MS 1000LL
#define SECOND (1000 * MS)

#define STORY_MAX 20

/* X(name, what the story says) */
#define EVENTS(X)                                                              \
	X(syn, "SYN without an offer")                                         \
	X(offer, "SYN with an offer")                                          \
	X(offer_stripped, "the SYN's offer was stripped")                      \
	X(offer_withdrawn, "SYN again, without the offer")                     \
	X(source_translated, "the source is translated by NAT")                \
	X(origin_rewritten, "the origin or the sequence number was rewritten") \
	X(malformed_option, "the TCP options are malformed")                   \
	X(synack, "SYN-ACK without an answer")                                 \
	X(answer, "SYN-ACK with a proxy's answer")                             \
	X(second_answer, "SYN-ACK with another proxy's answer")                \
	X(answer_stripped, "the SYN-ACK's answer was stripped")                \
	X(offer_echoed, "SYN-ACK that echoes the offer")                       \
	X(ipip_probe, "probe over IP-in-IP")                                   \
	X(udp_probe, "probe over UDP")                                         \
	X(ipip_reply, "reply over IP-in-IP")                                   \
	X(udp_reply, "reply over UDP")                                         \
	X(stalled, "the proxy says that its agent has stopped")                \
	X(midway, "the capture starts after the handshake")                    \
	X(ipip, "segments travel in IP-in-IP")                                 \
	X(udp, "segments travel in UDP")                                       \
	X(closed, "both ends have closed")                                     \
	X(reset, "reset")

enum event {
#define X(name, text) EVENT_##name,
	EVENTS(X)
#undef X
	EVENT_COUNT
};

struct moment {
	int64_t time;
	enum event event;
};

/* The latest probes and replies between a source and a proxy; 0 for never. */
struct probing {
	int64_t probe[2]; /* by encapsulation */
	int64_t reply[2];
	unsigned int unanswered[2];
	bool stalled;
};

struct flow {
	struct tpot_tuple tuple; /* from the source to the origin */
	struct tpot_ip proxy; /* if it has answered, or has a tunnel */
	int64_t start;
	int64_t last;
	uint64_t packets;
	uint64_t bytes; /* of TCP payload */

	uint32_t seen; /* a bit for each event */
	struct moment story[STORY_MAX];
	unsigned int moments;
	unsigned int omitted; /* for want of room */

	/* The handshake. */
	uint32_t isn;
	uint32_t answer_isn;
	int64_t last_syn;
	int64_t last_synack;
	enum event syn_kind; /* the last of each */
	enum event synack_kind;
	bool established; /* the source has acknowledged a SYN-ACK */

	bool wrapped;
	bool foreign; /* inside some other tunnel than ours */
	enum tpot_flow_encap encap; /* of the source's last segment */
	bool fin[2]; /* from the origin, and from the source */
	bool source_wrapped;
	struct probing probing;
};

static inline bool flow_saw(const struct flow *flow, enum event event)
{
	return flow->seen >> event & 1;
}

static inline bool flow_has_proxy(const struct flow *flow)
{
	return flow_saw(flow, EVENT_answer) || flow->wrapped;
}

static inline bool flow_is_over(const struct flow *flow)
{
	return flow_saw(flow, EVENT_closed) || flow_saw(flow, EVENT_reset);
}

void flow_segment(struct flow *flow, const struct packet *packet,
		  bool from_source, int64_t now);

/* Tells @flow what is known of the path to its proxy. */
void flow_probing(struct flow *flow, const struct probing *probing);

#endif /* TPOT_TRACE_FLOW_H */
