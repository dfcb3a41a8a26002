/* SPDX-License-Identifier: GPL-2.0-or-later WITH Linux-syscall-note */
/*
 * The "tpot" generic netlink family. kmod/tpot.yaml describes each attribute.
 *
 * Numbers here never change; new ones go at the end of their enum.
 */
#ifndef _UAPI_TPOT_H
#define _UAPI_TPOT_H

#define TPOT_FAMILY_NAME "tpot"
#define TPOT_FAMILY_VERSION 1
#define TPOT_MCGRP_EVENTS "events"

/* Most entries in one list of prefixes, and in one list of port ranges. */
#define TPOT_MAX_PREFIXES 1024
#define TPOT_MAX_PORT_RANGES 256

enum tpot_cmd {
	TPOT_CMD_CONFIG_SET = 1,
	TPOT_CMD_CONFIG_GET,
	TPOT_CMD_HEARTBEAT,
	TPOT_CMD_STATS_GET, /* dump: one message a counter */
	TPOT_CMD_FLOW_GET, /* dump, or one flow by its source and origin */
	TPOT_CMD_PATH_GET, /* dump */
	TPOT_CMD_EVENT,
};

/*
 * A set changes the keys that it carries and no others. An empty list, and a
 * number that is zero, clear their key.
 */
enum {
	TPOT_A_CONFIG_OFFER = 1, /* nest: list of port ranges */
	TPOT_A_CONFIG_GATEWAY, /* nest: list of prefixes */
	TPOT_A_CONFIG_PORTS, /* nest: list of port ranges */
	TPOT_A_CONFIG_LISTENER, /* u16 */
	TPOT_A_CONFIG_ADDRESS, /* nest: list of host prefixes, one a family */
	TPOT_A_CONFIG_PEERS, /* nest: list of prefixes */
	TPOT_A_CONFIG_BYPASS, /* nest: list of prefixes */
	TPOT_A_CONFIG_INVISIBLE, /* u8 */
	TPOT_A_CONFIG_MARK, /* u32, even: sockets with it offer; +1 verifies */
	TPOT_A_CONFIG_UDP_PORT, /* u16; cleared means TPOT_UDP_PORT */
	TPOT_A_CONFIG_HEARTBEAT, /* u32 ms: the sender owns the keys it sets */
	TPOT_A_CONFIG_STALLED, /* flag, get only: the heartbeat is overdue */
	TPOT_A_CONFIG_FLOWS, /* u32, get only: flows held */
	TPOT_A_CONFIG_PRIVATE, /* nest: list of prefixes */
	TPOT_A_CONFIG_BRIDGE, /* u32: the index of a bridge */

	__TPOT_A_CONFIG_MAX,
	TPOT_A_CONFIG_MAX = __TPOT_A_CONFIG_MAX - 1
};

enum {
	TPOT_A_LIST_RANGE = 1, /* nest, repeated */
	TPOT_A_LIST_PREFIX, /* nest, repeated */

	__TPOT_A_LIST_MAX,
	TPOT_A_LIST_MAX = __TPOT_A_LIST_MAX - 1
};

enum {
	TPOT_A_RANGE_FIRST = 1, /* u16 */
	TPOT_A_RANGE_LAST, /* u16 */

	__TPOT_A_RANGE_MAX,
	TPOT_A_RANGE_MAX = __TPOT_A_RANGE_MAX - 1
};

enum {
	TPOT_A_PREFIX_ADDR = 1, /* binary: 4 or 16 bytes, as every address */
	TPOT_A_PREFIX_LEN, /* u8 */

	__TPOT_A_PREFIX_MAX,
	TPOT_A_PREFIX_MAX = __TPOT_A_PREFIX_MAX - 1
};

enum {
	TPOT_A_STAT_NAME = 1, /* string */
	TPOT_A_STAT_HELP, /* string */
	TPOT_A_STAT_VALUE, /* u64 */
	TPOT_A_STAT_PAD,

	__TPOT_A_STAT_MAX,
	TPOT_A_STAT_MAX = __TPOT_A_STAT_MAX - 1
};

enum tpot_role {
	TPOT_ROLE_SOURCE,
	TPOT_ROLE_GATEWAY,
	TPOT_ROLE_PROXY,
};

enum tpot_encap {
	TPOT_ENCAP_IPIP, /* IPv4 in IPv4, or IPv6 in IPv6 */
	TPOT_ENCAP_UDP,
	TPOT_ENCAP_NONE,
};

enum tpot_state {
	TPOT_STATE_OPEN,
	TPOT_STATE_STALLED, /* the proxy says that its agent has stopped */
	TPOT_STATE_CUT, /* no encapsulation reaches the proxy */
};

/* Flows, paths and events share these. Ports are in host byte order. */
enum {
	TPOT_A_FLOW_SOURCE_ADDR = 1, /* binary; of a path: our end */
	TPOT_A_FLOW_SOURCE_PORT, /* u16 */
	TPOT_A_FLOW_ORIGIN_ADDR, /* binary */
	TPOT_A_FLOW_ORIGIN_PORT, /* u16 */
	TPOT_A_FLOW_PROXY_ADDR, /* binary */
	TPOT_A_FLOW_ROLE, /* u8: enum tpot_role */
	TPOT_A_FLOW_ENCAP, /* u8: enum tpot_encap */
	TPOT_A_FLOW_STATE, /* u8: enum tpot_state */
	TPOT_A_FLOW_AGE, /* u64 ms */
	TPOT_A_FLOW_PACKETS, /* u64, both ways */
	TPOT_A_FLOW_BYTES, /* u64, both ways */
	TPOT_A_FLOW_NAT, /* flag: the source is translated on the way */
	TPOT_A_FLOW_RTT, /* u32 ms, paths only */
	TPOT_A_FLOW_REASON, /* string, events only: a counter's name */
	TPOT_A_FLOW_PAD,

	__TPOT_A_FLOW_MAX,
	TPOT_A_FLOW_MAX = __TPOT_A_FLOW_MAX - 1
};

#endif /* _UAPI_TPOT_H */
