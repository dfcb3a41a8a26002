#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# tpot-trace on real captures of the module, and of each of its fallbacks.
#
#   client -- box -- core -- origin
#             does harm  proxy

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

declare -A tracers

# trace NODE DEVICE: live, until "tells"
trace() {
	start "$1" tpot-trace -j -i "$2" >"$tmp/$1.json" 2>"$tmp/trace-$1.log"
	tracers[$1]=$pid
	wait_for says "$tmp/trace-$1.log" listening
}

# tells NODE FLOW...: a glob for each flow, from "proxy" to "reason"
tells() {
	local flow wanted=

	kill -INT "${tracers[$1]}"
	wait_for is_gone "${tracers[$1]}"
	for flow in "${@:2}"; do
		wanted+="offered: true, proxy: $flow"$'\n'
	done
	expect "what $1 saw" \
		"$(sed -n 's/"//g; s/.*\(offered.*\), nat:.*/\1/p' "$tmp/$1.json")" \
		"${wanted%$'\n'}"
}

# Captures on both sides of the box.
network() {
	topology client-box-core-origin
	serve origin 80
	proxy core
	on client tpotctl set offer 80
	trace client to-box
	trace core to-box
}

both_tell() {
	tells client "$@"
	tells core "$@"
}

# fetch_both SERVER
fetch_both() {
	expect_served client "${ip4[origin]}" "$1" 16
	expect_served client "${ip6[origin]}" "$1" 16
}

test_ipip_live_and_from_cooked_files() {
	local rest='encap: ipip, outcome: tunnelled, reason: null' link

	network
	for link in LINUX_SLL LINUX_SLL2; do
		capture box any "$tmp/$link" -y "$link"
	done
	fetch_both core
	both_tell "${ip4[core]}, $rest" "${ip6[core]}, $rest"
	for link in LINUX_SLL LINUX_SLL2; do
		wait_for tells_two_whole_flows "$tmp/$link"
	done
}

tells_two_whole_flows() {
	local flow='SYN with an offer*reply over IP-in-IP*both ends have closed'

	# shellcheck disable=SC2053
	[[ $(tpot-trace "$1") == *"tunnelled to ${ip4[core]} over ipip"*$flow*"tunnelled to ${ip6[core]} over ipip"*$flow*"2 flows"* ]]
}

test_udp_when_ipip_is_dropped() {
	local flow='*, encap: udp, outcome: tunnelled, reason: ipip_unanswered'

	network
	filter box forward 'meta l4proto { 4, 41 } drop'
	fetch_both core
	tells client "$flow" "$flow"
}

test_plain_when_both_tunnels_are_dropped() {
	local flow='*, encap: none, outcome: plain, reason:'

	network
	filter box forward 'meta l4proto { 4, 41, udp } drop'
	fetch_both origin
	tells client "$flow no_tunnel" "$flow no_tunnel"
	tells core "$flow answer_unused" "$flow answer_unused"
}

test_nat() {
	local flow="198.18.0.3, encap: udp, outcome: tunnelled, reason: nat"

	network
	masquerade box core
	expect_served client "${ip4[origin]}" core
	both_tell "$flow"
}

test_a_stripped_offer() {
	local flow='null, encap: none, outcome: plain, reason:'

	network
	trace box any
	filter box forward 'tcp dport 80 reset tcp option 253'
	expect_served client "${ip4[origin]}" origin
	tells client "$flow no_proxy"
	tells box "$flow offer_stripped"
	tells core "$flow offer_stripped"
}

test_a_stripped_answer() {
	local flow='encap: none, outcome: untunnelled, reason:'

	network
	filter box forward 'tcp sport 80 reset tcp option 253'
	expect_served client "${ip4[origin]}" core
	tells client "null, $flow answer_stripped"
	tells core "${ip4[core]}, $flow answer_unused"
}

test_a_dropped_offer() {
	network
	filter box forward 'tcp option 253 exists drop'
	expect_served client "${ip4[origin]}" origin
	tells client 'null, encap: none, outcome: plain, reason: offer_dropped'
}

run_tests "$@"
