// SPDX-License-Identifier: GPL-2.0-or-later

#include <string.h>

#include "flow.h"

_Static_assert(EVENT_COUNT <= 32, "flow->seen is too narrow");

/*
 * A capture on all of a router's links has each packet twice, much closer
 * together than this. TCP retransmits a SYN much later.
 */
#define SAME_PACKET (200 * MS)

/* The story stays in order of time. When it is full, its last line gives way. */
static void tell(struct flow *flow, enum event event, int64_t time)
{
	unsigned int at = flow->moments;

	flow->seen |= 1U << event;
	if (at == STORY_MAX) {
		flow->omitted++;
		at--;
	} else {
		flow->moments++;
	}
	for (; at && flow->story[at - 1].time > time; at--)
		flow->story[at] = flow->story[at - 1];
	flow->story[at] = (struct moment){ time, event };
}

static void tell_once(struct flow *flow, enum event event, int64_t time)
{
	if (!flow_saw(flow, event))
		tell(flow, event, time);
}

static enum event classify_syn(const struct flow *flow,
			       const struct packet *packet, bool copy)
{
	if (packet->options.kind == TPOT_OPTION_OFFER)
		return EVENT_offer;
	if (packet->options.kind != TPOT_OPTION_NONE)
		return EVENT_malformed_option;
	if (copy && flow->syn_kind == EVENT_offer)
		return EVENT_offer_stripped;
	if (copy)
		return flow->syn_kind;
	if (flow_saw(flow, EVENT_offer))
		return EVENT_offer_withdrawn;
	return packet->blanks >= TPOT_OFFER_LEN ? EVENT_offer_stripped :
						  EVENT_syn;
}

static void on_syn(struct flow *flow, const struct packet *packet, int64_t now)
{
	const struct tpot_segment *syn = &packet->segment;
	bool copy = flow->last_syn > flow->last_synack &&
		    now - flow->last_syn < SAME_PACKET;
	enum event kind = classify_syn(flow, packet, copy);

	if (!copy || kind != flow->syn_kind)
		tell(flow, kind, now);
	flow->syn_kind = kind;
	flow->last_syn = now;
	flow->isn = syn->seq;
	flow->foreign = packet->encap != TPOT_FLOW_UNWRAPPED;

	if (kind != EVENT_offer)
		return;
	if (packet->options.source_check != tpot_wire_source_check(syn))
		tell_once(flow, EVENT_source_translated, now);
	if (packet->options.origin_check != tpot_wire_origin_check(syn))
		tell_once(flow, EVENT_origin_rewritten, now);
}

static enum event classify_synack(const struct flow *flow,
				  const struct packet *packet)
{
	const struct tpot_options *options = &packet->options;
	bool answered = flow_saw(flow, EVENT_answer);

	switch (options->kind) {
	case TPOT_OPTION_ANSWER:
		if (answered && memcmp(&flow->proxy, &options->proxy,
				       sizeof(flow->proxy)) != 0)
			return EVENT_second_answer;
		return EVENT_answer;
	case TPOT_OPTION_OFFER:
		return EVENT_offer_echoed;
	case TPOT_OPTION_MALFORMED:
		return EVENT_malformed_option;
	default:
		if (packet->blanks >= TPOT_ANSWER4_LEN ||
		    (answered && packet->segment.seq == flow->answer_isn))
			return EVENT_answer_stripped;
		return EVENT_synack;
	}
}

static void on_synack(struct flow *flow, const struct packet *packet,
		      int64_t now)
{
	const struct tpot_options *options = &packet->options;
	enum event kind = classify_synack(flow, packet);

	if (now - flow->last_synack >= SAME_PACKET || kind != flow->synack_kind)
		tell(flow, kind, now);
	flow->last_synack = now;
	if (!flow->established)
		flow->synack_kind = kind;
	if (kind != EVENT_answer)
		return;

	flow->proxy = options->proxy;
	flow->answer_isn = packet->segment.seq;
	if (!flow->tuple.v6 &&
	    (options->seen_addr != flow->tuple.saddr.word[0] ||
	     options->seen_port != flow->tuple.sport))
		tell_once(flow, EVENT_source_translated, now);
}

/* The source's choice counts, unless the capture holds only the way back. */
static void on_wrapped(struct flow *flow, const struct packet *packet,
		       bool from_source, int64_t now)
{
	if (!flow->last_syn && !flow->last_synack)
		tell_once(flow, EVENT_midway, now);
	if (packet->probe.msg.seen_port)
		tell_once(flow, EVENT_source_translated, now);
	if (flow->source_wrapped && !from_source)
		return;

	if (!flow->wrapped || flow->encap != packet->encap)
		tell(flow,
		     packet->encap == TPOT_FLOW_UDP ? EVENT_udp : EVENT_ipip,
		     now);
	flow->proxy = from_source ? packet->outer.to : packet->outer.from;
	flow->encap = packet->encap;
	flow->source_wrapped = from_source;
	flow->wrapped = true;
}

static void on_other(struct flow *flow, const struct packet *packet,
		     bool from_source, int64_t now)
{
	uint8_t flags = packet->segment.flags;

	/* A reset before the handshake ends is for a SYN-ACK that lost. */
	if (flags & TPOT_RST && from_source && !flow->established &&
	    flow->last_syn)
		return;

	if (packet->encap != TPOT_FLOW_UNWRAPPED && !flow->foreign)
		on_wrapped(flow, packet, from_source, now);
	if (flags & TPOT_RST) {
		tell_once(flow, EVENT_reset, now);
		return;
	}
	flow->established = true;
	flow->fin[from_source] |= flags & TPOT_FIN;
	if (flow->fin[0] && flow->fin[1])
		tell_once(flow, EVENT_closed, now);
}

void flow_segment(struct flow *flow, const struct packet *packet,
		  bool from_source, int64_t now)
{
	if (!flow->packets++)
		flow->start = now;
	flow->last = now;
	flow->bytes += packet->segment.payload;

	if (!(packet->segment.flags & TPOT_SYN))
		on_other(flow, packet, from_source, now);
	else if (packet->segment.flags & TPOT_ACK)
		on_synack(flow, packet, now);
	else
		on_syn(flow, packet, now);
}

void flow_probing(struct flow *flow, const struct probing *probing)
{
	flow->probing = *probing;
	for (int encap = TPOT_FLOW_IPIP; encap <= TPOT_FLOW_UDP; encap++) {
		if (probing->probe[encap] >= flow->start)
			tell_once(flow, EVENT_ipip_probe + encap,
				  probing->probe[encap]);
		if (probing->reply[encap] < flow->start)
			continue;
		tell_once(flow, EVENT_ipip_reply + encap,
			  probing->reply[encap]);
		if (probing->stalled)
			tell_once(flow, EVENT_stalled, probing->reply[encap]);
	}
}
