#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Full-size segments pass both ways, whatever the links and their offloads.
# diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

# Each case runs on both encapsulations.
both_tunnels() {
	everyone "$@"
	filter left forward "$IPIP drop"
	wait_for has_counted source ipip_down 2
	everyone "$@"
}

expect_no_fragments() {
	local node

	for node in source left proxy; do
		expect "$node's fragments" \
			"$(on "$node" nstat -az IpFragCreates Ip6FragCreates |
				awk '!/^#/ { sum += $2 } END { print sum }')" 0
	done
}

test_offloads_on() {
	diamond
	offloads on host source left proxy
	both_tunnels expect_served proxy 2048
	expect "segments recut" "$(counter source recut)+$(counter proxy recut)" 0+0
}

test_offloads_off() {
	diamond
	offloads off host source left proxy
	both_tunnels expect_served proxy 512
	expect "segments recut" "$(counter source recut)+$(counter proxy recut)" 0+0
	expect_no_fragments
}

# Segments leave one by one, and each receiver joins them again.
test_receive_offload_alone() {
	local node next

	diamond
	offloads off host source left proxy
	for node in source proxy; do
		for next in ${neighbours[$node]}; do
			on "$node" ethtool -K "to-$next" rx on gro on >/dev/null
		done
	done
	both_tunnels expect_served proxy 512
}

test_1280_byte_link() {
	diamond
	link_mtu left proxy 1280
	offloads off left
	both_tunnels expect_served proxy 512
	expect_no_fragments
}

# Neither end of the tunnel is on the narrow link, so only ICMP can tell them.
narrow_diamond() {
	topology host-source-left-middle-proxy-origin
	origin=("${ip4[origin]}" "${ip6[origin]}")
	proxy proxy
	on source tpotctl set offer 80 gateway "${ip4[host]},${ip6[host]}"
}

narrow() {
	link_mtu left middle 1280
}

across_narrowing() {
	local node

	link_mtu left middle 1500
	for node in host source proxy; do
		on "$node" sysctl -qw net.ipv4.route.flush=1
		ip -n "$(netns "$node")" -6 route flush cache
	done
	transfer "$1" "$2" 1024 1024 1 narrow
	expect "the server" "$served_by" proxy
}

test_1280_byte_link_appears_mid_flow() {
	narrow_diamond
	offloads off left middle
	both_tunnels across_narrowing
	expect_no_fragments
}

test_error_about_an_outer_packet_reaches_the_inner_connection() {
	narrow_diamond
	narrow
	expect_served host "${ip4[origin]}" proxy 512
	expect "the host's route" \
		"$(ip -n "$(netns host)" route get "${ip4[origin]}")" '*mtu 1260*'
	expect "the proxy's route" \
		"$(ip -n "$(netns proxy)" route get "${ip4[source]}")" '*mtu 1280*'
}

# Offloaded packets too large for the outer header to state their length.
test_big_tcp() {
	local node next

	diamond -r 1000000
	filter source forward 'meta length > 65600 counter'
	for node in host source left proxy; do
		on "$node" sysctl -qw net.ipv4.tcp_min_tso_segs=100
		for next in ${neighbours[$node]}; do
			ip -n "$(netns "$node")" link set "to-$next" \
				gso_max_size 180000
		done
	done
	everyone expect_served proxy 8192
	expect "large packets at the gateway" "$(on source nft list ruleset)" \
		'*packets [1-9]*'
}

test_congestion_marks_reach_the_inner_connection() {
	local node

	diamond
	for node in source proxy; do
		on "$node" sysctl -qw net.ipv4.tcp_ecn=1
	done
	# Linux 7.3 ignores nft's "ip6 ecn set ce".
	filter left forward "ip protocol 4 ip ecn ect0 ip ecn set ce
		ip6 nexthdr 41 ip6 ecn ect0 @nh,0,16 set 0x6030"
	filter source input "ip protocol tcp ip ecn ce counter
		ip6 nexthdr tcp ip6 ecn ce counter
		tcp flags & (ecn | syn) == ecn counter"
	expect_served source "${origin[0]}" proxy 256
	expect_served source "${origin[1]}" proxy 256
	expect "the marks" "$(on source nft list ruleset)" \
		'*packets [1-9]*packets [1-9]*packets [1-9]*'
}

test_congestion_mark_on_a_flow_without_ecn_is_a_drop() {
	diamond
	filter left forward "ip protocol 4 @th,72,8 6 numgen inc mod 20 5 ip ecn set ce"
	expect_served source "${origin[0]}" proxy 1024
	(($(counter source drop_ecn) + $(counter proxy drop_ecn) > 0))
}

run_tests "$@"
