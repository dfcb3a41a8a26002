#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The flows of one tunnel share out the paths and queues between its ends.
#
#   source -- left --+-- upper --+-- right -- proxy -- origin
#                    +-- lower --+

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# both_ways NODE DESTINATION
both_ways() {
	on "$1" ip -batch - <<-EOF
		route replace ${ip4[$2]} nexthop $(via4 "$1" upper) nexthop $(via4 "$1" lower)
		route replace ${ip6[$2]} nexthop $(via6 "$1" upper) nexthop $(via6 "$1" lower)
	EOF
}

# As a wire would, "left" and "right" forget the sender's hash, which veth keeps.
# IPv4 is then hashed by ports, and IPv6 by flow label.
network() {
	local node

	topology source-left-upper-right-proxy-origin left-lower-right
	origin=("${ip4[origin]}" "${ip6[origin]}")
	serve origin 80
	proxy proxy
	on source tpotctl set offer 80
	both_ways left proxy
	both_ways right source
	for node in left right; do
		on "$node" sysctl -qw net.ipv4.fib_multipath_hash_policy=3 \
			net.ipv4.fib_multipath_hash_fields=0x37
	done
}

# many ADDRESS: 16 flows would all pick one of two paths once in 32,768 times
many() {
	local i

	for ((i = 0; i < 16; i++)); do
		expect_served source "$1" proxy 4
	done
}

# spreads ADDRESS MATCH: large packets that match take both paths, both ways
spreads() {
	local node

	for node in upper lower; do
		filter "$node" forward "$2 meta length > 999 iifname to-left counter
			$2 meta length > 999 iifname to-right counter"
	done
	many "$1"
	for node in upper lower; do
		expect "what $node carried" "$(on "$node" nft list ruleset)" \
			'*packets [1-9]*packets [1-9]*'
		unfilter "$node"
	done
}

# Returns once both families' UDP tunnels are spread.
use_udp() {
	filter left forward "$IPIP drop"
	expect_served source "${origin[0]}" proxy 1
	expect_served source "${origin[1]}" proxy 1
	wait_for has_counted source spread_up 2
}

test_ipv6_flows_take_both_paths() {
	network
	spreads "${origin[1]}" "$IPIP"
}

test_udp_flows_take_both_paths() {
	network
	use_udp
	spreads "${origin[0]}" "$UDP"
	spreads "${origin[1]}" "$UDP"
}

admit_only_replies() {
	filter left forward 'iifname != to-source ct state new drop'
	on left conntrack -F 2>/dev/null
}

test_flow_goes_back_to_one_port_for_a_stateful_firewall() {
	network
	use_udp
	transfer source "${origin[0]}" 1024 1 1 admit_only_replies
	expect_counted source spread_down
	expect_served source "${origin[0]}" proxy
	expect_served source "${origin[1]}" proxy
}

test_lanes_learn_the_paths_mtu() {
	network
	use_udp
	link_mtu left upper 1400
	link_mtu left lower 1400
	offloads off source
	expect_served source "${origin[0]}" proxy
	expect_served source "${origin[1]}" proxy
	expect "the tunnels that were given up" "$(counter source spread_down)" 0
}

# merges ADDRESS PATTERN: how many of a download's packets are larger than the link
merges() {
	filter source prerouting "$UDP meta length > 1500 counter"
	transfer source "$1" 1024 0
	expect "the merged packets" "$(on source nft list ruleset)" "*packets $2 *"
	unfilter source
}

# "left" merges too, and must cut up again what it forwards. How many packets GRO
# merges depends on the machine's speed, but a burst is always merged.
test_udp_tunnel_is_merged_by_gro() {
	network
	filter left forward "$IPIP drop"
	offloads off upper lower left
	on left ethtool -K to-upper gro on
	on left ethtool -K to-lower gro on
	merges "${origin[0]}" 0
	on source ethtool -K to-left gro on
	merges "${origin[0]}" '[1-9]*'
	merges "${origin[1]}" '[1-9]*'
}

run_tests "$@"
