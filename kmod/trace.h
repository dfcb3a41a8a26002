/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM tpot

#if !defined(_TPOT_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define _TPOT_TRACE_H

#include <linux/tracepoint.h>

#include "addr.h"

#define TPOT_TRACE_REASON_LEN 24
#define TPOT_TRACE_ADDR_LEN sizeof(struct sockaddr_in6)

/* clang-format off */
TRACE_EVENT(tpot_event,
	TP_PROTO(const struct net *net, const char *reason,
		 const struct tpot_tuple *conn, const struct tpot_ip *proxy,
		 bool v6),
	TP_ARGS(net, reason, conn, proxy, v6),
	TP_STRUCT__entry(
		__field(unsigned int, netns)
		__array(char, reason, TPOT_TRACE_REASON_LEN)
		__array(__u8, source, TPOT_TRACE_ADDR_LEN)
		__array(__u8, origin, TPOT_TRACE_ADDR_LEN)
		__array(__u8, proxy, TPOT_TRACE_ADDR_LEN)
	),
	TP_fast_assign(
		__entry->netns = net->ns.inum;
		strscpy_pad(__entry->reason, reason, TPOT_TRACE_REASON_LEN);
		tpot_addr_to_sockaddr(__entry->source, conn ? &conn->saddr : NULL,
				      conn ? conn->sport : 0, v6);
		tpot_addr_to_sockaddr(__entry->origin, conn ? &conn->daddr : NULL,
				      conn ? conn->dport : 0, v6);
		tpot_addr_to_sockaddr(__entry->proxy, proxy, 0, v6);
	),
	TP_printk("netns=%u reason=%s source=%pISpc origin=%pISpc proxy=%pISc",
		  __entry->netns, __entry->reason, __entry->source,
		  __entry->origin, __entry->proxy)
);

TRACE_EVENT(tpot_drop,
	TP_PROTO(const struct net *net, const struct sk_buff *skb,
		 const char *reason),
	TP_ARGS(net, skb, reason),
	TP_STRUCT__entry(
		__field(const void *, skbaddr)
		__field(unsigned int, netns)
		__array(char, reason, TPOT_TRACE_REASON_LEN)
	),
	TP_fast_assign(
		__entry->skbaddr = skb;
		__entry->netns = net->ns.inum;
		strscpy_pad(__entry->reason, reason, TPOT_TRACE_REASON_LEN);
	),
	TP_printk("netns=%u reason=%s skbaddr=%p",
		  __entry->netns, __entry->reason, __entry->skbaddr)
);

DECLARE_EVENT_CLASS(tpot_packet,
	TP_PROTO(const struct net *net, const struct tpot_segment *seg,
		 const struct tpot_ends *ends),
	TP_ARGS(net, seg, ends),
	TP_STRUCT__entry(
		__field(unsigned int, netns)
		__field(__u32, seq)
		__field(__u32, payload)
		__field(__u8, encap)
		__array(__u8, from, TPOT_TRACE_ADDR_LEN)
		__array(__u8, to, TPOT_TRACE_ADDR_LEN)
		__array(__u8, peer, TPOT_TRACE_ADDR_LEN)
	),
	TP_fast_assign(
		__entry->netns = net->ns.inum;
		__entry->seq = seg->seq;
		__entry->payload = seg->payload;
		__entry->encap = ends->encap;
		tpot_addr_to_sockaddr(__entry->from, &seg->tuple.saddr,
				      seg->tuple.sport, ends->v6);
		tpot_addr_to_sockaddr(__entry->to, &seg->tuple.daddr,
				      seg->tuple.dport, ends->v6);
		tpot_addr_to_sockaddr(__entry->peer, &ends->remote, 0, ends->v6);
	),
	TP_printk("netns=%u from=%pISpc to=%pISpc seq=%u payload=%u peer=%pISc encap=%s",
		  __entry->netns, __entry->from, __entry->to, __entry->seq,
		  __entry->payload, __entry->peer, __entry->encap ? "udp" : "ipip")
);

DEFINE_EVENT(tpot_packet, tpot_wrap,
	TP_PROTO(const struct net *net, const struct tpot_segment *seg,
		 const struct tpot_ends *ends),
	TP_ARGS(net, seg, ends)
);

DEFINE_EVENT(tpot_packet, tpot_unwrap,
	TP_PROTO(const struct net *net, const struct tpot_segment *seg,
		 const struct tpot_ends *ends),
	TP_ARGS(net, seg, ends)
);
/* clang-format on */

#endif /* _TPOT_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
