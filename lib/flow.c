// SPDX-License-Identifier: GPL-2.0-or-later

#include "family.h"
#include "flow.h"
#include "prefix.h"

#define SAME(ours, uapi) _Static_assert((int)(ours) == (int)(uapi), #ours)

SAME(TPOT_FLOW_SOURCE, TPOT_ROLE_SOURCE);
SAME(TPOT_FLOW_GATEWAY, TPOT_ROLE_GATEWAY);
SAME(TPOT_FLOW_PROXY, TPOT_ROLE_PROXY);
SAME(TPOT_FLOW_IPIP, TPOT_ENCAP_IPIP);
SAME(TPOT_FLOW_UDP, TPOT_ENCAP_UDP);
SAME(TPOT_FLOW_UNWRAPPED, TPOT_ENCAP_NONE);
SAME(TPOT_FLOW_OPEN, TPOT_STATE_OPEN);
SAME(TPOT_FLOW_STALLED, TPOT_STATE_STALLED);
SAME(TPOT_FLOW_CUT, TPOT_STATE_CUT);

#define NAME(names, value) \
	((size_t)(value) < MNL_ARRAY_SIZE(names) ? (names)[value] : "unknown")

const char *tpot_role_name(int role)
{
	static const char *const names[] = { "source", "gateway", "proxy" };

	return NAME(names, role);
}

const char *tpot_encap_name(int encap)
{
	static const char *const names[] = { "ipip", "udp", "none" };

	return NAME(names, encap);
}

const char *tpot_state_name(int state)
{
	static const char *const names[] = { "open", "stalled", "cut" };

	return NAME(names, state);
}

static int decode_enum(const struct nlattr *attr)
{
	return attr ? (int)tpot_nl_number(attr) : -1;
}

void tpot_flow_decode(const struct nlmsghdr *nlh, struct tpot_flow *flow)
{
	const struct nlattr *a[TPOT_A_FLOW_MAX + 1];

	tpot_nl_index(nlh, GENL_HDRLEN, a, TPOT_A_FLOW_MAX);
	*flow = (struct tpot_flow){
		.source.port = tpot_nl_number(a[TPOT_A_FLOW_SOURCE_PORT]),
		.origin.port = tpot_nl_number(a[TPOT_A_FLOW_ORIGIN_PORT]),
		.nat = a[TPOT_A_FLOW_NAT],
		.role = decode_enum(a[TPOT_A_FLOW_ROLE]),
		.encap = decode_enum(a[TPOT_A_FLOW_ENCAP]),
		.state = decode_enum(a[TPOT_A_FLOW_STATE]),
		.rtt_ms = tpot_nl_number(a[TPOT_A_FLOW_RTT]),
		.age_ms = tpot_nl_number(a[TPOT_A_FLOW_AGE]),
		.packets = tpot_nl_number(a[TPOT_A_FLOW_PACKETS]),
		.bytes = tpot_nl_number(a[TPOT_A_FLOW_BYTES]),
		.reason = tpot_nl_string(a[TPOT_A_FLOW_REASON]),
	};
	tpot_prefix_from_attr(&flow->source.addr, a[TPOT_A_FLOW_SOURCE_ADDR]);
	tpot_prefix_from_attr(&flow->origin.addr, a[TPOT_A_FLOW_ORIGIN_ADDR]);
	tpot_prefix_from_attr(&flow->proxy, a[TPOT_A_FLOW_PROXY_ADDR]);
}

struct listener {
	tpot_flow_fn *fn;
	void *arg;
};

static int on_flow(const struct nlmsghdr *nlh, void *arg)
{
	const struct listener *listener = arg;
	struct tpot_flow flow;

	tpot_flow_decode(nlh, &flow);
	return listener->fn(&flow, listener->arg);
}

static int dump(struct tpot *tpot, enum tpot_cmd cmd, tpot_flow_fn *fn,
		void *arg)
{
	struct listener listener = { fn, arg };
	const struct tpot_request request = {
		.cmd = cmd,
		.flags = NLM_F_DUMP,
		.reply = on_flow,
		.out = &listener,
	};

	return tpot_family_request(tpot, &request);
}

int tpot_flows_dump(struct tpot *tpot, tpot_flow_fn *fn, void *arg)
{
	return dump(tpot, TPOT_CMD_FLOW_GET, fn, arg);
}

int tpot_paths_dump(struct tpot *tpot, tpot_flow_fn *fn, void *arg)
{
	return dump(tpot, TPOT_CMD_PATH_GET, fn, arg);
}

static void put_key(struct nlmsghdr *nlh, const void *in)
{
	const struct tpot_flow *key = in;
	size_t size = tpot_prefix_size(&key->source.addr);

	mnl_attr_put(nlh, TPOT_A_FLOW_SOURCE_ADDR, size, key->source.addr.addr);
	mnl_attr_put_u16(nlh, TPOT_A_FLOW_SOURCE_PORT, key->source.port);
	mnl_attr_put(nlh, TPOT_A_FLOW_ORIGIN_ADDR, size, key->origin.addr.addr);
	mnl_attr_put_u16(nlh, TPOT_A_FLOW_ORIGIN_PORT, key->origin.port);
}

static int on_state(const struct nlmsghdr *nlh, void *state)
{
	struct tpot_flow flow;

	tpot_flow_decode(nlh, &flow);
	if (flow.state >= 0)
		*(int *)state = flow.state;
	return 0;
}

int tpot_flow_state(struct tpot *tpot, const struct tpot_flow *key)
{
	int state = TPOT_FLOW_OPEN;
	const struct tpot_request request = {
		.cmd = TPOT_CMD_FLOW_GET,
		.put = put_key,
		.in = key,
		.reply = on_state,
		.out = &state,
	};
	int err = tpot_family_request(tpot, &request);

	return err ? err : state;
}
