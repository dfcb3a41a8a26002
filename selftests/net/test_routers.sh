#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Sources and proxies that are set up as real routers are. What works without the
# module works with it, and leaves by the same link. diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

# Any new setting makes a node forget what failed lately.
forget() {
	local node

	for node; do
		on "$node" tpotctl set invisible off
	done
}

is_refused() {
	expect "$1's error" \
		"$(on "$1" peer fetch -w "$patience" "$2" 80 1 1 2>&1 || true)" '*refused'
}

# A route with no device makes "reject" crash Debian's 6.1.0-47, and shows there as
# this rule matching. Later kernels hide it from both.
HAS_ROUTE='tcp flags == syn rt ipsec missing'

# A VRF runs the prerouting hooks a second time.
test_vrf_whose_prerouting_chain_rejects() {
	diamond
	on proxy ip -batch - <<<'link add red up type vrf table 7
		link set to-left master red'
	on proxy ip -batch - <<<"$(print_addresses proxy)
		route add 0.0.0.0/0 $(via4 proxy left) table 7
		route add ::/0 $(via6 proxy left) table 7
		route add 0.0.0.0/0 dev red
		route add ::/0 dev red"
	filter proxy prerouting "$HAS_ROUTE drop
		iifname red tcp dport 80 reject with tcp reset"
	everyone is_refused
	on proxy nft insert rule inet test prerouting iifname red tcp dport 80 reject
	is_refused source "${origin[0]}"
}

# Of two hooks with one priority, the older runs last.
test_last_prerouting_chain_is_older_than_the_modules() {
	diamond
	on proxy tpotctl set ports none
	filter proxy prerouting "$HAS_ROUTE drop" 2147483647
	on proxy tpotctl set ports 80
	filter left forward "iifname to-proxy $STRIP"
	everyone expect_served proxy
	on proxy nft add rule inet test prerouting tcp dport 80 reject with tcp reset
	everyone is_refused
	on proxy nft insert rule inet test prerouting tcp dport 80 reject
	everyone is_refused
}

# The origin's side knows only the proxy's address.
masquerading_proxy() {
	diamond
	masquerade proxy right
	filter right forward "iifname to-proxy ip saddr != ${ip4[proxy]} drop
		iifname to-proxy ip6 saddr != ${ip6[proxy]} drop"
}

test_withdrawn_syn_is_masqueraded() {
	masquerading_proxy
	filter left forward "$IPIP drop; $UDP drop"
	everyone expect_served origin
	forget source
	on proxy sysctl -qw net.ipv4.tcp_syncookies=2
	everyone expect_served origin
	forget source
	filter proxy prerouting 'ct zone set 7' raw
	filter proxy output 'ct zone set 7' raw
	everyone expect_served origin
	expect "SYNs taken" "$(counter proxy taken)" '@([6-9]|1?)'
}

# Neither end of the tunnel is on the narrow link, and no ICMP tells them of it.
test_mss_clamp_between_source_and_proxy() {
	local node

	topology host-source-left-middle-proxy-origin
	origin=("${ip4[origin]}" "${ip6[origin]}")
	proxy proxy
	on source tpotctl set offer 80 gateway "${ip4[host]},${ip6[host]}"
	link_mtu left middle 1420
	offloads off left middle
	for node in left middle; do
		filter "$node" output 'meta l4proto { icmp, icmpv6 } drop'
	done
	filter left forward 'tcp flags & syn == syn tcp option maxseg size set rt mtu'
	everyone expect_served proxy

	# The SYN-ACK that gets through is one that a timer sent.
	filter proxy prerouting 'tcp flags == syn numgen inc mod 9 != 0 drop'
	filter source prerouting 'tcp flags == syn | ack numgen inc mod 9 0 drop' raw
	expect_served source "${origin[0]}" proxy
	unfilter proxy
	unfilter source

	on proxy sysctl -qw net.ipv4.tcp_syncookies=2
	filter left forward "$IPIP drop"
	wait_for has_counted source ipip_down 2
	everyone expect_served proxy
}

test_input_chain_that_refuses_tcp_is_gone_around() {
	local how

	masquerading_proxy
	for how in 'reject with tcp reset' reject drop; do
		filter proxy input "meta l4proto tcp $how"
		everyone expect_served origin 1
		unfilter proxy
		forget proxy
	done
	expect_counted proxy input_refused
	expect "options given up on" "$(counter source plain_unanswered)" 0
	everyone expect_served proxy
}

#   host -- source -- wan -- proxy -- origin
#                \___ vpn ___/
two_uplinks() {
	topology host-source-wan-proxy-origin source-vpn-proxy
	origin=("${ip4[origin]}" "${ip6[origin]}")
	serve origin 80
	proxy proxy
	on source tpotctl set offer 80 gateway "${ip4[host]},${ip6[host]}"
	route vpn origin proxy
	on source ip -batch - <<<"route add 0.0.0.0/0 $(via4 source vpn) table 7
		route add ::/0 $(via6 source vpn) table 7"
	filter wan prerouting 'iifname to-source meta l4proto { tcp, udp, 4, 41 } counter'
}

# rules NODE add|del SELECTOR4 [SELECTOR6]: for table 7
rules() {
	on "$1" bash -ec "ip -4 rule $2 $3 table 7; ip -6 rule $2 ${4:-$3} table 7"
}

# avoids_wan NODE
avoids_wan() {
	expect_served "$1" "${origin[0]}" origin
	expect_served "$1" "${origin[1]}" origin
	expect "what took the WAN" "$(on wan nft list ruleset)" '*packets 0 *'
}

test_policy_rules_at_a_gateway_hold() {
	two_uplinks
	rules source add "from ${ip4[host]}" "from ${ip6[host]}"
	avoids_wan host
	masquerade source vpn
	avoids_wan host
	rules source del "from ${ip4[host]}" "from ${ip6[host]}"

	rules source add 'fwmark 7'
	filter source prerouting 'iifname to-host meta mark set 7' mangle
	avoids_wan host
	expect "offers" "$(counter source offers)" 0
	expect_served source "${origin[0]}" proxy
	expect_served source "${origin[1]}" proxy
}

test_tunnel_is_not_made_by_another_link_than_the_syns() {
	two_uplinks
	route source origin vpn
	avoids_wan source
	avoids_wan host

	forget source
	route source proxy vpn
	everyone expect_served proxy
}

test_tunnel_is_made_by_any_link_of_a_multipath_route() {
	local way

	two_uplinks
	on source ip -batch - <<-EOF
		route replace ${ip4[proxy]} nexthop $(via4 source wan) nexthop $(via4 source vpn)
		route replace ${ip6[proxy]} nexthop $(via6 source wan) nexthop $(via6 source vpn)
	EOF
	for way in wan vpn; do
		route source origin "$way"
		everyone expect_served proxy 1
	done
}

# Its own connection to the origin would not follow the rule.
test_policy_rules_at_a_proxy_hold() {
	diamond
	on proxy ip -batch - <<<"route add 0.0.0.0/0 $(via4 proxy left) table 7
		route add ::/0 $(via6 proxy left) table 7"
	on left ip -batch - <<<"route add 0.0.0.0/0 $(via4 left alt) table 7
		route add ::/0 $(via6 left alt) table 7"
	rules left add "iif to-proxy to ${origin[0]}" "iif to-proxy to ${origin[1]}"
	rules proxy add "from ${ip4[host]}" "from ${ip6[host]}"
	expect_served host "${origin[0]}" origin
	expect_served host "${origin[1]}" origin
	expect_served source "${origin[0]}" proxy
	expect_served source "${origin[1]}" proxy
}

# is_passed_under RULE: the proxy forwards the host's offers
is_passed_under() {
	on proxy bash -ec "ip -4 rule add pref 900 $1; ip -6 rule add pref 900 $1"
	expect_served host "${origin[0]}" origin
	expect_served host "${origin[1]}" origin
	on proxy bash -ec 'ip -4 rule del pref 900; ip -6 rule del pref 900'
	forget source
}

# Table 7 leads back, table 8 to a second gateway on the usual link, and table 9
# by both links.
test_proxy_takes_only_what_its_agent_would_send_the_same_way() {
	diamond
	on right ip -batch - <<<'address add 203.0.113.9 dev to-proxy
		address add fe80::99/64 dev to-proxy nodad'
	on proxy ip -batch - <<-EOF
		route add ${origin[0]} $(via4 proxy left) table 7
		route add ${origin[1]} $(via6 proxy left) table 7
		route add ${origin[0]} via 203.0.113.9 dev to-right onlink table 8
		route add ${origin[1]} via fe80::99 dev to-right table 8
		route add ${origin[0]} table 9 nexthop $(via4 proxy left) nexthop $(via4 proxy right)
		route add ${origin[1]} table 9 nexthop $(via6 proxy left) nexthop $(via6 proxy right)
	EOF
	is_passed_under 'iif lo ipproto tcp dport 80 table 7'
	is_passed_under 'iif to-left table 8'
	is_passed_under 'iif lo table 9'
	expect_served host "${origin[0]}" proxy
	expect_served host "${origin[1]}" proxy
}

# is_served_by NODE: the host, over both families
is_served_by() {
	expect_served host "${origin[0]}" "$1" 1
	expect_served host "${origin[1]}" "$1" 1
}

# Table 7 leads back, and table 8 the usual way.
two_ways_from_the_proxy() {
	diamond
	on proxy ip -batch - <<-EOF
		route add ${origin[0]} $(via4 proxy left) table 7
		route add ${origin[1]} $(via6 proxy left) table 7
		route add ${origin[0]} $(via4 proxy right) table 8
		route add ${origin[1]} $(via6 proxy right) table 8
	EOF
}

test_proxy_heeds_rules_for_its_agents_address() {
	two_ways_from_the_proxy
	rules proxy add "from ${ip4[proxy]}" "from ${ip6[proxy]}"
	is_served_by origin
	on proxy bash -ec "ip -4 rule add from ${ip4[proxy]} table 8
		ip -6 rule add from ${ip6[proxy]} table 8"
	is_served_by proxy
}

test_proxy_heeds_marks_that_its_agent_would_get() {
	two_ways_from_the_proxy
	rules proxy add 'fwmark 7'
	on proxy nft -f - <<<'table inet test { chain output {
		type route hook output priority mangle
		meta skuid 0 tcp dport 80 meta mark set 7
	}; }'
	is_served_by origin
	on proxy nft add rule inet test output tcp dport 80 meta mark set 8
	is_served_by proxy
}

test_proxy_takes_nothing_that_its_agent_could_not_dial() {
	local rule

	diamond
	filter origin prerouting "ip saddr ${ip4[proxy]} counter
		ip6 saddr ${ip6[proxy]} counter"
	for rule in 'tcp dport 80 ct state new drop' \
		'meta skuid 0 tcp dport 80 reject with tcp reset' \
		"ip daddr ${origin[0]} reject; ip6 daddr ${origin[1]} reject"; do
		filter proxy output "$rule"
		is_served_by origin
		unfilter proxy
	done
	on proxy nft -f - <<<"table inet test { chain out {
		type nat hook output priority -100
		tcp dport 80 dnat ip to ${origin[0]}:3128
		tcp dport 80 dnat ip6 to ${ip6[alt]}
	}; }"
	is_served_by origin
	unfilter proxy
	expect "SYNs taken" "$(counter proxy taken)" 0
	expect_counted proxy pass_output

	filter proxy output 'meta skuid 0 ct state new accept; tcp dport 80 drop'
	is_served_by proxy
	expect "what the proxy sent" "$(on origin nft list ruleset)" \
		'*packets 0 *packets 0 *'
}

# The host offers for itself, and its tunnel would not have the mark.
test_offer_is_removed_where_a_rule_picks_out_its_syn() {
	local role

	two_uplinks
	on host tpotctl set offer 80
	rules source add 'fwmark 7'
	filter source prerouting 'tcp dport 80 meta mark set 7' mangle
	for role in 'ports none' 'offer none gateway none ports 80 invisible on'; do
		# shellcheck disable=SC2086
		on source tpotctl set $role
		avoids_wan host
	done
	expect "offers removed" "$(counter source offers_removed)" 4
}

test_firewall_that_adds_a_bit_to_the_mark() {
	diamond
	on source tpotctl set offer none gateway none mark 80
	filter source output 'meta mark set meta mark | 0x10000' mangle
	expect_served source "${origin[0]}" origin
	expect "marked" "$(on source peer fetch -k 80 "${origin[0]}" 80 1 1)" \
		"done proxy"
	filter left forward "$IPIP drop; $UDP drop"
	expect "verified" "$(on source peer fetch -k 81 "${origin[0]}" 80 1 1)" \
		"done origin"
}

# stray_syn HOST ORIGIN MARK: from port 4000
stray_syn() {
	on host "$here/craft.py" syn "$1" "$2"
}

test_gateway_flow_outlives_a_stray_syn() {
	diamond
	on host sysctl -qw net.ipv4.ip_local_port_range='4000 4000'
	across host "${origin[0]}" 512 1 stray_syn "${ip4[host]}" "${origin[0]}"
	across host "${origin[1]}" 512 1 stray_syn "${ip6[host]}" "${origin[1]}"
}

# The gateway never sees the end of the first connection.
test_host_starts_afresh_on_the_ports_of_a_gateway_flow() {
	diamond
	on host sysctl -qw net.ipv4.ip_local_port_range='4000 4000'
	filter host output 'tcp flags & (fin | rst) != 0 drop'
	expect_served host "${origin[0]}" proxy
	on host ss -HKt dport = 80 >/dev/null
	unfilter host
	through alt
	expect_served host "${origin[0]}" origin
}

test_gateway_wraps_what_came_in_fragments() {
	topology host-left-source-proxy-origin
	proxy proxy
	on source tpotctl set gateway "${ip4[host]}"
	on host sysctl -qw net.ipv4.ip_no_pmtu_disc=1
	offloads off host left
	on left ip -batch - <<<"route replace ${ip4[origin]} $(via4 left source) mtu lock 600"
	expect_served host "${ip4[origin]}" proxy
	expect "the fragments made" "$(on left nstat -asz IpFragCreates)" '* [1-9]*'
}

# offer_from ADDRESS: a SYN from the proxy's neighbour
offer_from() {
	local to=${origin[0]}

	[[ $1 != *:* ]] || to=${origin[1]}
	on left "$here/craft.py" syn "$1" "$to"
}

# 240/4 and 100::/64 are routed nowhere, and are not private.
test_default_peers_leave_out_the_providers_other_customers() {
	diamond
	on proxy ip -batch - <<<'address add 240.0.0.1/24 dev to-left
		address add 100::1/64 dev to-left nodad'
	offer_from 240.0.0.2
	offer_from 100::2
	expect "SYNs taken from a LAN" "$(counter proxy taken)" 2

	on proxy ip -batch - <<<"route add 0.0.0.0/0 $(via4 proxy right) metric 1
		route add ::/0 $(via6 proxy right) metric 1
		route add 0.0.0.0/0 $(via4 proxy left) metric 2
		route add ::/0 $(via6 proxy left) metric 2"
	offer_from 240.0.0.3
	offer_from 100::3
	offer_from 100.64.0.3
	expect "SYNs from strangers" "$(counter proxy pass_not_peer)" 3
}

run_tests "$@"
