#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A tunnel follows the changes that leave its old route valid, which only a new
# lookup shows.
#
#   source -- left -- proxy -- origin
#        \___ alt ___/

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

two_ways() {
	topology source-left-proxy-origin source-alt-proxy
	proxy proxy
	on source tpotctl set offer 80
	# A stalled flow would move to UDP, and be routed afresh for that.
	filter proxy input "$UDP drop"
}

# deafen NODE: it hears nothing from the source, but its link stays up
deafen() {
	on "$1" nft -f - <<<'table netdev deaf { chain in {
		type filter hook ingress device to-source priority 0; policy drop;
	}; }'
}

lose_gateway() {
	local ways=(left alt)
	local lost=${ways[$1 % 2]} other=${ways[1 - $1 % 2]}

	on "$other" nft flush ruleset
	ip -n "$(netns source)" neigh replace "$(gateway_of "$other")" \
		dev "to-$other" lladdr "2:0:0:0:0:${node_number[$other]}"
	deafen "$lost"
	ip -n "$(netns source)" neigh replace "$(gateway_of "$lost")" \
		dev "to-$lost" nud failed
}

gateway_of() {
	via4 source "$1" | cut -d' ' -f2
}

# Both are lost in turn, as either may be the one that the flow hashed to.
test_gateway_of_a_multipath_route_falls_silent() {
	two_ways
	on source sysctl -qw net.ipv4.fib_multipath_use_neigh=1
	ip -n "$(netns source)" -batch - <<<"route replace ${ip4[proxy]} \
		nexthop $(via4 source left) nexthop $(via4 source alt)"
	transfer source "${ip4[origin]}" 1024 1024 2 lose_gateway
	expect "the server" "$served_by" proxy
}

fill_earlier_table() {
	ip -n "$(netns source)" -batch - \
		<<<"route add ${ip6[proxy]} $(via6 source alt) table 7"
	deafen left
}

test_ipv6_route_appears_in_an_earlier_table() {
	two_ways
	ip -n "$(netns source)" -6 rule add table 7
	transfer source "${ip6[origin]}" 1024 1024 1 fill_earlier_table
	expect "the server" "$served_by" proxy
}

run_tests "$@"
