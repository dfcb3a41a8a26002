#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A client behind an agent gets its answer, with default settings, whatever
# "router" does to the agent's connections. chain.sh draws the network.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"

# How often the edge has waited for something: none may recur.
delays() {
	echo $(($(counter edge plain_unanswered) + $(counter edge answers_held)))
}

# gets_answers CACHES: for both families, a GET, a POST, and a later GET
gets_answers() {
	local base before name

	for base in "$url" "$url6"; do
		name=$((++files))
		new_file "$name" 200
		new_file "$name-later" 1

		get client "$base/$name"
		cmp "$tmp/body" "$tmp/www/$name"
		expect "the caches" "$caches" "$1"
		((ms < 5000 + slack)) || fail "the first request took $ms ms"

		get client "$base/post/$name" -d x
		expect "POSTs delivered" "$(origin_saw "POST /post/$name$")" 1

		# Not on a connection that the edge already has.
		on edge ss -K -t state established dport = 80 &>/dev/null || true
		before=$(delays)
		get client "$base/$name-later"
		cmp "$tmp/body" "$tmp/www/$name-later"
		expect "delays" "$(delays)" "$before"
		((ms < 700 + slack)) || fail "a later request took $ms ms"
	done
}

files=0
# Milliseconds that a debug kernel may add.
slack=${TPOT_SLACK:-0}
VIA_CORE='core; *, edge; *' DIRECT='edge; *'

test_option_stripped() {
	chain
	filter router forward "$STRIP"
	gets_answers "$DIRECT"
}

test_option_echoed() {
	chain
	avoid_core
	echo_option router
	gets_answers "$DIRECT"
	expect_counted edge offer_echoed
}

test_option_dropped() {
	chain
	filter router forward "$OFFER drop"
	gets_answers "$DIRECT"
}

test_protocol_4_dropped() {
	chain
	filter router forward "$IPIP drop"
	gets_answers "$VIA_CORE"
}

test_protocol_4_and_udp_dropped() {
	chain
	filter router forward "$IPIP drop; $UDP drop"
	gets_answers "$DIRECT"
}

test_nat() {
	chain
	masquerade router core
	get client "$url/small"
	expect "the caches" "$caches" "$VIA_CORE"
	gets_answers '*edge; *'
}

test_stateful_firewall_that_drops_invalid_packets() {
	chain
	filter router forward 'ct state invalid drop'
	on router sysctl -qw net.netfilter.nf_conntrack_tcp_loose=0
	gets_answers "$VIA_CORE"
}

test_tunnels_dropped_while_connections_are_open() {
	chain
	get client "$url/small"
	get client "$url6/small"
	filter router forward "$IPIP drop; $UDP drop"
	gets_answers "$DIRECT"
}

# The request could arrive, but its response could not come back.
test_post_is_delivered_once_when_only_the_return_tunnel_is_dropped() {
	chain
	get client "$url/small"
	filter router forward "iifname to-core $IPIP drop; iifname to-core $UDP drop"
	get client "$url/post/once" -d x
	expect "the body" "$(<"$tmp/body")" posted
	expect "POSTs delivered" "$(origin_saw POST)" 1
}

run_tests "$@"
