#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Middleboxes between a source and its proxy. The programs here never retry, so
# whatever gets them their answer is the module's doing. "left" is the middlebox
# in the network that diamond.sh draws.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

test_option_stripped() {
	diamond
	filter left forward "$STRIP"
	everyone expect_served origin
}

test_answer_stripped() {
	diamond
	filter left forward "iifname to-proxy $STRIP"
	everyone expect_served proxy 512
	expect "flows without a tunnel" "$(counter proxy answer_stripped)" 4
	everyone expect_served origin
	expect_counted proxy pass_remembered
}

test_answer_stripped_from_a_syn_cookie() {
	diamond
	on proxy sysctl -qw net.ipv4.tcp_syncookies=2
	filter left forward "iifname to-proxy $STRIP"
	everyone expect_served proxy 512
}

test_answer_stripped_and_a_flowtable_on_the_proxy() {
	diamond
	on proxy nft -f - <<<'table inet test {
		flowtable fast { hook ingress priority 0; devices = { to-left, to-right }; }
		chain forward {
			type filter hook forward priority 0
			meta l4proto tcp flow add @fast
		}
	}'
	filter left forward "iifname to-proxy $STRIP"
	everyone expect_served proxy 512
}

test_option_echoed() {
	diamond
	through alt
	echo_option left
	everyone expect_served origin
	expect "echoes" "$(counter source offer_echoed)" 4
	expect "packets wrapped" "$(counter source wrapped)" 0
}

test_option_dropped() {
	diamond
	filter left forward "$OFFER drop"
	everyone expect_served origin
	expect "SYNs that had to be repeated" "$(counter source plain_unanswered)" 2
	expect "SYNs plain from the start" "$(counter source plain_remembered)" 2
}

test_answer_dropped() {
	diamond
	filter left forward "iifname to-proxy $OFFER drop"
	everyone expect_served origin
}

across_on_udp() {
	across "$1" "$2" 1024 2 check_udp_and_leave
}

check_udp_and_leave() {
	expect "the source's encapsulation" "$(tunnel_field source encap)" '*udp'
	expect "the proxy's encapsulation" "$(tunnel_field proxy encap)" '*udp'
	leave_proxy
}

test_ip_in_ip_dropped() {
	diamond
	filter left forward "$IPIP drop"
	everyone across_on_udp
}

test_ip_in_ip_dropped_one_way() {
	diamond
	filter left forward "iifname to-proxy $IPIP drop"
	everyone across_on_udp
}

test_both_tunnels_dropped() {
	diamond
	filter left forward "$IPIP drop; $UDP drop"
	everyone expect_served origin 512
	expect "answers refused" "$(counter source plain_no_tunnel)" 2

	# The same proxy answers for another origin: no second wait for probes.
	route left right proxy
	serve right 80
	held=$(counter source answers_held)
	expect_served source "${ip4[right]}" right
	expect "answers held" "$(counter source answers_held)" "$held"

	unfilter left
	wait_for has_counted source ipip_up 2
	everyone expect_served proxy
}

test_both_tunnels_dropped_by_a_stateful_firewall() {
	diamond
	filter left forward 'ct state established,related accept
		ct state new tcp dport 80 tcp flags syn accept
		drop'
	everyone expect_served origin 512
}

# block MATCH MARK
block() {
	filter left forward "$1 drop"
}

# The receiver has nothing to send, so the module must speak for it.
test_download_moves_to_udp_when_ip_in_ip_stops() {
	diamond
	transfer source "${origin[0]}" 4096 0 1 block "$IPIP"
	expect_counted proxy flows_moved
	unfilter left
	transfer host "${origin[1]}" 4096 0 1 block "$IPIP"
}

test_new_flow_is_reset_not_left_hanging_when_the_tunnels_have_just_stopped() {
	local error

	diamond
	expect_served host "${origin[0]}" proxy
	block "$IPIP drop; $UDP"
	error=$(on host peer fetch -w "$patience" "${origin[0]}" 80 1 1 2>&1) || true
	expect "the host's error" "$error" '*reset by peer'
	expect_served host "${origin[0]}" origin
}

test_verified_connection_never_enters_a_tunnel_that_has_just_stopped() {
	diamond
	on source tpotctl set mark 80
	expect_served source "${origin[0]}" proxy
	block "$IPIP drop; $UDP"
	expect "the server" "$(on source peer fetch -k 81 "${origin[0]}" 80 1 1)" \
		"done origin"
}

outage() {
	block "$IPIP drop; $UDP"
	wait_for has_counted source udp_down
	expect "the flow's state" "$(tunnel_field source state)" cut
	unfilter left
}

test_open_flow_outlasts_an_outage() {
	diamond
	across source "${origin[0]}" 2048 1 outage
}

check_nat_and_leave() {
	expect "NAT at the source" "$(tunnel_field source nat)" '*true'
	expect "the proxy's view" "$(tunnel_field proxy source)" "*${ip4[left]}:*"
	check_udp_and_leave
}

test_nat_between_source_and_proxy() {
	diamond
	masquerade left proxy
	across source "${origin[0]}" 2048 1 check_nat_and_leave
	offloads off source left proxy
	across host "${origin[0]}" 512 1 check_nat_and_leave
}

forget_mappings() {
	on left conntrack -F 2>/dev/null
}

test_nat_forgets_its_mappings_mid_flow() {
	diamond
	masquerade left proxy
	across source "${origin[0]}" 2048 1 forget_mappings
	expect_counted proxy flows_moved
}

has_timed_out() {
	[[ $(on "$1" nstat -az TcpExtTCPTimeouts) =~ Timeouts\ +[1-9] ]]
}

# By then the receiver has acknowledged all it has, and has nothing to say.
forget_mappings_in_silence() {
	filter left forward 'iifname to-proxy udp length > 100 drop'
	# The receiver must read on meanwhile, or its window would close.
	{
		wait_for has_timed_out proxy
		forget_mappings
		unfilter left
	} &
}

test_nat_forgets_its_mappings_mid_download() {
	diamond
	masquerade left proxy
	transfer source "${origin[0]}" 8192 0 1 forget_mappings_in_silence
	expect_counted proxy flows_moved
}

test_ipv6_nat_gets_a_plain_connection() {
	diamond
	masquerade left proxy
	expect_served source "${origin[1]}" origin
	expect_counted proxy pass_rewritten
}

test_destination_nat_gets_a_plain_connection() {
	diamond
	route left right proxy
	serve right 80
	on left nft -f - <<<"table ip nat { chain in {
		type nat hook prerouting priority dstnat
		ip daddr ${ip4[origin]} dnat to ${ip4[right]}
	}; }"
	expect_served source "${origin[0]}" right
	expect_counted proxy pass_rewritten
}

test_gateway_that_masquerades() {
	diamond
	masquerade source left
	filter source forward 'ct state invalid drop'
	everyone across 1024 1 leave_proxy
	expect "flows opened" "$(counter source flows_opened)" 4
}

test_gateway_that_masquerades_falls_back_too() {
	diamond
	masquerade source left
	block "$IPIP drop; $UDP"
	expect_served host "${origin[0]}" origin
	expect_served host "${origin[1]}" origin
}

run_tests "$@"
