// SPDX-License-Identifier: GPL-2.0-or-later

#include "verdict.h"

/* Probes in a row with no reply, after which an encapsulation counts as lost. */
#define PROBES_LOST 3

#define BECAUSE(reason, text) ((struct verdict){ NULL, reason, text })
#define NO_REASON BECAUSE(NULL, NULL)
#define STALLED BECAUSE("stalled", "the proxy's agent has stopped")
#define NO_TUNNEL \
	BECAUSE("no_tunnel", "no probe was answered, over IP-in-IP or UDP")

bool verdict_offered(const struct flow *flow)
{
	return flow_saw(flow, EVENT_offer) || flow_saw(flow, EVENT_answer) ||
	       flow_saw(flow, EVENT_offer_stripped) ||
	       flow_saw(flow, EVENT_answer_stripped) ||
	       flow_saw(flow, EVENT_offer_echoed) ||
	       (flow->wrapped && (flow->encap == TPOT_FLOW_UDP ||
				  flow->probing.probe[TPOT_FLOW_IPIP]));
}

static bool probes_failed(const struct flow *flow)
{
	const unsigned int *unanswered = flow->probing.unanswered;

	return (unanswered[TPOT_FLOW_IPIP] || unanswered[TPOT_FLOW_UDP]) &&
	       !flow_saw(flow, EVENT_ipip_reply) &&
	       !flow_saw(flow, EVENT_udp_reply);
}

static struct verdict why_tunnelled(const struct flow *flow)
{
	const struct probing *probing = &flow->probing;

	if (probing->stalled)
		return STALLED;
	if (probing->unanswered[flow->encap] >= PROBES_LOST &&
	    !flow_saw(flow, EVENT_closed))
		return BECAUSE("cut",
			       "then its probes were no longer answered");
	if (flow->encap == TPOT_FLOW_IPIP)
		return NO_REASON;
	if (flow_saw(flow, EVENT_source_translated))
		return BECAUSE("nat", "the source is behind NAT");
	if (probing->unanswered[TPOT_FLOW_IPIP])
		return BECAUSE("ipip_unanswered",
			       "probes over IP-in-IP got no reply");
	return BECAUSE(
		"udp_chosen",
		"the source chose UDP for a reason that is not in the capture");
}

/* The proxy answered, and the source went on without it. */
static struct verdict why_abandoned(const struct flow *flow)
{
	if (flow->probing.stalled)
		return STALLED;
	if (probes_failed(flow))
		return NO_TUNNEL;
	return BECAUSE(
		"answer_unused",
		"the source did not use the answer: it was lost, or the proxy is not a peer or is known to be unreachable");
}

static struct verdict why_plain(const struct flow *flow)
{
	if (flow_saw(flow, EVENT_answer))
		return why_abandoned(flow);
	if (flow_saw(flow, EVENT_offer_echoed))
		return BECAUSE(
			"offer_echoed",
			"something on the path echoed the offer, which is no answer");
	if (flow_saw(flow, EVENT_offer_stripped))
		return BECAUSE("offer_stripped",
			       "something on the path stripped the offer");
	if (flow_saw(flow, EVENT_malformed_option))
		return BECAUSE("malformed_option",
			       "the TCP options were malformed");
	if (flow_saw(flow, EVENT_offer_withdrawn))
		return BECAUSE("offer_dropped",
			       "SYNs with the offer got no reply");
	if (flow_saw(flow, EVENT_origin_rewritten))
		return BECAUSE(
			"origin_rewritten",
			"the SYN was rewritten in a way that no tunnel survives");
	if (flow_saw(flow, EVENT_offer))
		return BECAUSE(
			"no_proxy",
			"no proxy took the offer, or it was stripped further on");
	if (flow->last_syn)
		return BECAUSE("not_offered", "the SYN had no offer");
	return BECAUSE("syn_not_seen", "the SYN is not in the capture");
}

static struct verdict with(const char *outcome, struct verdict why)
{
	why.outcome = outcome;
	return why;
}

struct verdict verdict_of(const struct flow *flow)
{
	bool answered = flow->synack_kind == EVENT_answer ||
			flow->synack_kind == EVENT_second_answer;

	if (flow->wrapped)
		return with("tunnelled", why_tunnelled(flow));
	if (flow->synack_kind == EVENT_answer_stripped)
		return with(
			"untunnelled",
			BECAUSE("answer_stripped",
				"something on the path stripped the answer"));
	if (answered && flow->established &&
	    flow->syn_kind != EVENT_offer_withdrawn)
		return with(
			"untunnelled",
			BECAUSE("answer_unused",
				"the source did not tunnel: the answer was stripped further on, or the proxy is not its peer"));
	if (!flow->established && flow_saw(flow, EVENT_reset))
		return with("refused", why_plain(flow));
	if (answered && !flow->established)
		return with("incomplete",
			    probes_failed(flow) ? NO_TUNNEL : NO_REASON);
	if (flow->last_synack)
		return with("plain", why_plain(flow));
	if (flow->established)
		return with("plain",
			    BECAUSE("synack_not_seen",
				    "the SYN-ACK is not in the capture"));
	return with("unanswered", BECAUSE("no_reply", "no SYN got a reply"));
}
