#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# What the module refuses. diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"
guest_only=1

# craft NODE WHAT NODE-OR-WORD...: for both families, with nodes' addresses
craft() {
	local word four=() six=()

	for word in "${@:3}"; do
		four+=("${ip4[$word]:-$word}")
		six+=("${ip6[$word]:-$word}")
	done
	on "$1" "$here/craft.py" "$2" "${four[@]}"
	on "$1" "$here/craft.py" "$2" "${six[@]}"
}

expect_nothing_matched() {
	expect "$1's rules" "$(on "$1" nft list ruleset)" '!(*packets [1-9]*)'
}

test_offer_made_from_the_specification_is_taken() {
	diamond
	craft left syn left origin
	expect "SYNs taken" "$(counter proxy taken)" 2
}

test_wrapped_packet_of_no_connection_is_never_forwarded_or_delivered() {
	diamond
	filter proxy prerouting 'meta l4proto tcp counter'
	craft left strays left proxy origin
	expect_nothing_matched proxy
	expect "SYNs dropped" "$(counter proxy drop_syn)" 16
	expect "others dropped" "$(counter proxy drop_no_flow)" 24
	expect "resets" "$(counter proxy resets)" 16
}

test_resets_go_to_peers_only_and_at_a_limited_rate() {
	local started

	diamond
	on proxy tpotctl set peers "${ip4[source]},${ip6[source]}"
	craft left strays left proxy origin
	expect "resets to a stranger" "$(counter proxy resets)" 0
	expect_counted proxy drop_not_peer

	on source tpotctl set offer none gateway none
	started=$SECONDS
	craft source segment source proxy source 4000 origin 80 16 2500
	expect "packets dropped" "$(counter proxy drop_no_flow)" 10000
	(($(counter proxy resets) <= 200 * (SECONDS - started + 2)))
}

test_wrapped_packet_does_not_reach_a_connection_that_was_not_taken() {
	diamond
	serve proxy 80 -t
	coproc on left peer fetch -m 1 -p 4000 "${ip4[proxy]}" 80 64 64
	read -r -u "${COPROC[0]}"
	on left "$here/craft.py" segment "${ip4[left]}" "${ip4[proxy]}" \
		"${ip4[left]}" 4000 "${ip4[proxy]}" 80 16
	expect "packets unwrapped" "$(counter proxy unwrapped)" 0
	expect "packets dropped" "$(counter proxy drop_no_flow)" 2
}

meddle() {
	local port

	port=$(tunnel_field source source)
	on alt "$here/craft.py" segment "${ip4[alt]}" "${ip4[proxy]}" \
		"${ip4[source]}" "${port##*:}" "${ip4[origin]}" 80 16
	on alt "$here/craft.py" segment "${ip4[alt]}" "${ip4[source]}" \
		"${ip4[origin]}" 80 "${ip4[source]}" "${port##*:}" 4
}

test_another_peer_can_neither_divert_nor_enter_a_flow() {
	diamond
	across source "${origin[0]}" 512 1 meddle
	expect "flows moved" "$(counter proxy flows_moved)" 0
	expect "drops" \
		"$(counter proxy drop_wrong_tunnel) $(counter source drop_wrong_tunnel)" \
		'2 2'
}

test_configured_ip_tunnels_between_the_same_hosts_still_work() {
	local ends node other number=0

	diamond
	modprobe -a ipip ip6_tunnel
	for ends in source:proxy proxy:source; do
		node=${ends%:*} other=${ends#*:} number=$((number + 1))
		ip -n "$(netns "$node")" -batch - <<-EOF
			link add four up type ipip local ${ip4[$node]} remote ${ip4[$other]}
			link add six up type ip6tnl local ${ip6[$node]} remote ${ip6[$other]} encaplimit none
			address add 192.0.2.$number/24 dev four
			address add 2001:db8:1::$number/64 dev six nodad
		EOF
	done
	serve proxy 80
	expect_served source 192.0.2.2 proxy 512
	expect_served source 2001:db8:1::2 proxy 512
	expect "packets unwrapped" "$(counter proxy unwrapped)" 0
	everyone across 512 1 leave_proxy
}

# forge ADDRESS ACK_OFFSET: "left" answers the next offer before the origin can
forge() {
	start left "$here/craft.py" answer_next_syn "$@" >"$tmp/forge-$1.log"
	wait_for says "$tmp/forge-$1.log" ready
}

slow_origin() {
	diamond
	through alt
	on alt tc qdisc add dev to-right root netem delay 150ms
}

test_answer_with_the_wrong_acknowledgement_starts_no_tunnel() {
	slow_origin
	filter alt forward 'tcp flags rst drop'
	forge "${ip4[proxy]}" 2
	expect_served host "${origin[0]}" origin 1
	expect "answers ignored" "$(counter source answer_bad_ack)" 1
	expect "probes" "$(counter source probes)" 0
}

test_answer_with_a_disallowed_address_starts_no_tunnel() {
	local address

	slow_origin
	on source tpotctl set peers 0.0.0.0/0
	for address in 127.0.0.1 169.254.1.1 224.0.0.1 0.0.0.0 255.255.255.255 \
		"${ip4[source]}" "${ip4[proxy]}"; do
		[ "$address" != "${ip4[proxy]}" ] ||
			on source tpotctl set peers 192.0.2.0/24
		on source tpotctl set invisible off # forgets the last refusal
		forge "$address" 1
		expect_served source "${origin[0]}" origin 1
	done
	expect "answers refused" "$(counter source plain_not_peer)" 7
	expect "probes" "$(counter source probes)" 0
}

test_one_syn_cannot_make_a_source_probe_many_addresses() {
	slow_origin
	on source ip -batch - <<<"route add 192.0.2.0/24 $(via4 source left)"
	forge "$(echo 192.0.2.{1..9} | tr ' ' ,)" 1
	expect_served source "${origin[0]}" origin 1
	expect "paths" "$(on source tpotctl paths | grep -c 192.0.2)" 2
}

# 240/4 is reserved: it is routed nowhere, and is not one of the private blocks.
test_default_peers_are_on_link_or_private() {
	diamond
	ip -n "$(netns proxy)" address add 240.0.0.1 dev lo
	ip -n "$(netns left)" -batch - <<<"route add 240.0.0.1 $(via4 left proxy)"
	ip -n "$(netns source)" -batch - <<<"route add 240.0.0.1 $(via4 source left)"
	on proxy tpotctl set address 240.0.0.1
	expect_served source "${origin[0]}" origin
	expect_counted source plain_not_peer

	ip -n "$(netns source)" address add 240.0.0.2/24 dev to-left
	on source tpotctl set invisible off
	expect_served source "${origin[0]}" proxy
}

is_blocked() {
	refute on "$1" peer fetch -w 1 "$2" 80 1 1
}

test_destination_blocked_by_the_forward_chain_stays_blocked() {
	diamond
	filter proxy forward "ip daddr ${origin[0]} drop; ip6 daddr ${origin[1]} drop" 500
	everyone is_blocked
	expect "SYNs taken" "$(counter proxy taken)" 0
	unfilter proxy
	everyone expect_served proxy
}

test_malformed_options_and_headers_are_counted_and_harmless() {
	diamond
	craft host bad_options host origin
	expect "at the gateway" "$(counter source malformed_option)" 12
	expect "at the proxy" "$(counter proxy malformed_option)" 12
	expect "SYNs taken" "$(counter proxy taken)" 0

	craft left bad_headers left proxy origin
	craft left bad_headers left source origin
	expect_counted proxy drop_malformed drop_probe
	expect "packets unwrapped" \
		"$(counter proxy unwrapped) $(counter source unwrapped)" '0 0'
	everyone expect_served proxy
}

test_syn_with_no_room_for_the_option_goes_out_plain() {
	diamond
	filter origin input 'tcp flags syn tcp doff 14 counter'
	craft host crowded_syn host origin
	expect "SYNs not offered" "$(counter source plain_no_room)" 2
	expect "the origin's rules" "$(on origin nft list ruleset)" '*packets 2 *'
}

kernel_kib() {
	awk '/^(SUnreclaim|VmallocUsed|Percpu):/ { sum += $2 } END { print sum }' \
		/proc/meminfo
}

# Half cross a gateway, and the rest come with an offer of their own. A full run
# sends a million of each.
test_memory_stays_bounded_under_a_syn_flood() {
	local count=${TPOT_FLOOD:-30000} before growth

	diamond
	on source tpotctl set gateway "192.0.2.0/24,${ip4[host]},${ip6[host]}"
	ip -n "$(netns proxy)" route add 192.0.2.0/24 via "198.19.2.3"
	ip -n "$(netns left)" route add blackhole 192.0.2.0/24
	ip -n "$(netns origin)" route add blackhole 192.0.2.0/24
	on host flood syns 5000 192.0.2.200 "${origin[0]}" >/dev/null
	on left flood syns 5000 192.0.2.200 "${origin[0]}" offer >/dev/null

	before=$(kernel_kib)
	on host flood syns "$count" 192.0.2.1 "${origin[0]}" >/dev/null
	on left flood syns "$count" 192.0.2.100 "${origin[0]}" offer >/dev/null
	growth=$(($(kernel_kib) - before))
	echo "grew by $growth KiB"

	# KASAN holds freed memory back, so there the leak check stands in.
	[ -e /sys/kernel/debug/kmemleak ] || ((growth < 2048))
	(($(counter proxy taken) > count))
	expect "flows" "$(counter source flows_opened) $(counter proxy flows_opened)" '0 0'
	expect_counted source plain_busy
	everyone expect_served '@(proxy|origin)'
}

test_flow_limit_sends_connections_to_the_origin() {
	local limit=/sys/module/tpot/parameters/max_flows

	diamond
	defer eval "echo $(<"$limit") >$limit"
	echo 1 >"$limit"
	transfer source "${origin[0]}" 64 64 1 expect_at_limit
	expect_counted source plain_busy
}

expect_at_limit() {
	expect_served source "${origin[0]}" origin
}

test_only_net_admin_in_that_namespace_configures_or_lists() {
	local command who

	diamond
	cp "$build/tpotctl" "$tmp/"
	for who in 'setpriv --reuid 65534 --clear-groups' \
		'setpriv --bounding-set -net_admin' 'unshare -Ur'; do
		for command in 'set invisible on' tunnels paths monitor; do
			# shellcheck disable=SC2086
			expect "'$command' under '$who'" \
				"$(on proxy timeout 20 $who "$tmp/tpotctl" $command 2>&1)" \
				'*@(CAP_NET_ADMIN|root|permitted)*'
		done
	done

	# A namespace's own root may, and that changes no other namespace.
	on proxy unshare -Urn "$tmp/tpotctl" set ports 80 invisible on
	everyone expect_served proxy
}

run_tests "$@"
