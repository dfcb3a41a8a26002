#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The tunnel neither escapes an IPsec policy nor trips over one. diamond.sh draws
# the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

# print_esp NODE OTHER: NODE's half of ESP in tunnel mode with OTHER
print_esp() {
	local key ends from to direction

	key=0x$(printf '%02x' {1..20})
	for ends in "${ip4[$1]} ${ip4[$2]} out" "${ip4[$2]} ${ip4[$1]} in" \
		"${ip6[$1]} ${ip6[$2]} out" "${ip6[$2]} ${ip6[$1]} in"; do
		read -r from to direction <<<"$ends"
		echo "xfrm state add src $from dst $to proto esp spi 256 mode tunnel" \
			"aead rfc4106(gcm(aes)) $key 128"
		echo "xfrm policy add src $from dst $to dir $direction" \
			"tmpl src $from dst $to proto esp mode tunnel"
	done
}

protect() {
	ip -n "$(netns "$1")" -batch - <<<"$(print_esp "$1" "$2")"
}

test_connection_under_a_policy_makes_no_offer() {
	diamond
	protect source origin
	protect origin source
	expect_served source "${origin[0]}" origin
	expect_served source "${origin[1]}" origin
	expect "SYNs not offered" "$(counter source plain_unsuitable)" 2
}

test_policy_between_source_and_proxy_protects_the_tunnel() {
	diamond
	protect source proxy
	protect proxy source
	filter left forward "$IPIP drop; $UDP drop"
	everyone across 256 1 leave_proxy
}

start_protecting() {
	protect proxy source
	protect source proxy
	filter left forward "$IPIP drop; $UDP drop"
}

across_new_policy() {
	local node

	across "$1" "$2" 512 1 start_protecting
	unfilter left
	for node in source proxy; do
		ip -n "$(netns "$node")" -batch - <<<'xfrm policy flush
			xfrm state flush'
	done
}

test_policy_that_comes_mid_flow_protects_the_rest() {
	diamond
	everyone across_new_policy
}

test_tunnel_in_the_clear_is_refused_where_policy_forbids_it() {
	diamond
	protect proxy source
	everyone expect_served origin
	expect "probes answered" "$(counter proxy probe_replies)" 0
}

# print_hub NODE: its half of a VPN that "left" has to the proxy, for all that the
# source and the host send
print_hub() {
	local up=(in fwd) down=(out) family name any direction

	[ "$1" = proxy ] || up=(out) down=(in fwd)
	print_esp left proxy | grep '^xfrm state'
	for family in 4 6; do
		local -n ip=ip$family
		[ "$family" = 4 ] && any=0.0.0.0/0 || any=::/0
		for name in source host; do
			for direction in "${up[@]}"; do
				echo "xfrm policy add src ${ip[$name]} dst $any dir $direction" \
					"tmpl src ${ip[left]} dst ${ip[proxy]} proto esp mode tunnel"
			done
			for direction in "${down[@]}"; do
				echo "xfrm policy add src $any dst ${ip[$name]} dir $direction" \
					"tmpl src ${ip[proxy]} dst ${ip[left]} proto esp mode tunnel"
			done
		done
	done
}

diamond_with_hub() {
	local node

	diamond
	for node in left proxy; do
		on "$node" ip -batch - <<<"$(print_hub "$node")"
	done
}

test_policy_that_ends_at_the_proxy() {
	diamond_with_hub
	everyone expect_served origin
	expect "offers forwarded" "$(counter proxy pass_unsuitable)" 4
}

# The agent's own connection is outside the policy, and would go in clear.
test_plain_client_under_a_policy_is_left_alone() {
	diamond_with_hub
	on source tpotctl set offer none gateway none
	agent left "[intercept]\nclients = ${ip4[host]}, ${ip6[host]}"
	filter left output 'tcp dport 80 oifname to-proxy reject with tcp reset'
	expect_served host "${origin[0]}" origin
	expect_served host "${origin[1]}" origin
}

run_tests "$@"
