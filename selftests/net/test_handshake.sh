#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The offer and its answer: what is on the wire, and who ends up serving.
# diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

test_option_answer_and_outer_header_on_the_wire() {
	local text

	diamond
	capture left to-source "$tmp/pcap"
	expect_served source "${origin[0]}" proxy
	expect_served source "${origin[1]}" proxy
	end_capture
	text=$(tcpdump -nr "$tmp/pcap" 2>/dev/null)

	expect "the offers" "$(grep -c 'Flags \[S\].*unknown-253 0x5450' <<<"$text")" 2
	expect "the answers" "$(grep -c 'Flags \[S\.\].*unknown-253 0x5450' <<<"$text")" 2
	expect "the outer headers" "$text" \
		"*IP ${ip4[source]} > ${ip4[proxy]}: IP ${ip4[source]}.* > ${ip4[origin]}.80:*"
	expect "the replies' outer headers" "$text" \
		"*IP ${ip4[proxy]} > ${ip4[source]}: IP ${ip4[origin]}.80 > *"
	expect "the IPv6 outer headers" "$text" \
		"*IP6 ${ip6[source]} > ${ip6[proxy]}: IP6 ${ip6[source]}.* > ${ip6[origin]}.80:*"
	expect "bare segments after the handshake" \
		"$(tcpdump -nr "$tmp/pcap" tcp 2>/dev/null | grep -vc 'Flags \[S')" 0

	text=$(od -An -v -tx1 "$tmp/pcap" | tr -d ' \n')
	expect "the offer's bytes" "$text" '*fd085450*'
	expect "the answer's bytes" "$text" '*fd105450c6120004c6120002*'
	expect "the IPv6 answer's bytes" "$text" \
		'*fd14545020010db8000000000000000000000004*'
}

test_no_extra_round_trip_once_the_proxy_is_known() {
	diamond
	expect_served source "${origin[0]}" proxy
	expect "answers held at first" "$(counter source answers_held)" 1
	for _ in 1 2 3; do
		expect_served source "${origin[0]}" proxy
	done
	expect "answers held in all" "$(counter source answers_held)" 1
}

check_listing() {
	expect "the roles" \
		"$(tunnel_field source role) $(tunnel_field proxy role)" "$1 proxy"
	expect "the origin" "$(tunnel_field source origin)" "${ip4[origin]}:80"
	expect "the source" "$(tunnel_field proxy source)" "$2:[1-9]*"
	expect "the proxy" "$(tunnel_field proxy proxy)" "${ip4[proxy]}"
	expect "the encapsulation" "$(tunnel_field proxy encap)" ipip
	(($(tunnel_field source bytes) > 256 * 1024))
}

holds_no_flows() {
	(($(counter "$1" flows_opened) == $(counter "$1" flows_closed)))
}

test_flows_are_listed_while_they_live_and_then_freed() {
	diamond
	transfer source "${origin[0]}" 1024 0 1 check_listing source "${ip4[source]}"
	wait_for holds_no_flows source
	transfer host "${origin[0]}" 1024 0 1 check_listing gateway "${ip4[host]}"
	wait_for holds_no_flows proxy
	expect "the gateway's live flows" "$(tunnel_field source role)" ''
}

test_plain_tcp_with_no_proxy_on_the_path() {
	diamond
	through alt
	everyone expect_served origin
	expect "offers" "$(counter source offers)" 4
	expect "packets wrapped" "$(counter source wrapped)" 0
}

# passes_when COUNTER SETTING...: the proxy forwards offers, for that reason
passes_when() {
	on proxy tpotctl set "${@:2}"
	everyone expect_served origin
	expect_counted proxy "$1"
}

test_proxy_forwards_what_it_should_not_take() {
	diamond
	passes_when pass_invisible invisible on
	passes_when pass_bypass invisible off bypass "${ip4[origin]},${ip6[origin]}"
	passes_when pass_not_peer bypass none peers 192.0.2.0/24
	passes_when pass_no_address peers none address 192.0.2.1,2001:db8:1::1
	passes_when pass_no_listener address none listener 3130
	serve proxy 3130
	everyone expect_served origin # that listener is not transparent
	on proxy tpotctl set listener 3129
	everyone expect_served proxy
}

test_source_makes_no_offer_where_it_should_not() {
	diamond
	on source tpotctl set bypass "${ip4[origin]},${ip6[origin]}"
	everyone expect_served origin
	on source tpotctl set bypass none offer 81
	everyone expect_served origin
	on source tpotctl set offer 80 gateway 192.0.2.0/24
	expect_served host "${origin[0]}" origin
	expect "offers" "$(counter source offers)" 0
}

# Its replies must come in by that device, and a tunnel's need not.
test_socket_bound_to_a_device_makes_no_offer() {
	diamond
	expect "the server" \
		"$(on source peer fetch -d to-left "${origin[0]}" 80 1 1)" "done origin"
	expect_counted source plain_unsuitable
}

test_connection_with_a_conntrack_helper_makes_no_offer() {
	diamond
	on source nft -f - <<<'table inet test {
		ct helper ftp { type "ftp" protocol tcp; }
		chain in {
			type filter hook prerouting priority 0
			tcp dport 80 ct helper set "ftp"
		}
	}'
	expect_served host "${origin[0]}" origin 1
	expect_counted source plain_unsuitable
}

test_marked_sockets_offer_on_any_port() {
	diamond
	on source tpotctl set offer none gateway none mark 80
	expect_served source "${origin[0]}" origin
	expect "marked" "$(on source peer fetch -k 80 "${origin[0]}" 80 1 1)" \
		"done proxy"
	expect "verified" "$(on source peer fetch -k 81 "${origin[0]}" 80 1 1)" \
		"done proxy"
	expect "answers held" "$(counter source answers_held)" '[2-9]'
}

test_full_accept_queue_sends_connections_to_the_origin() {
	diamond -n -b 1
	for _ in 1 2; do
		refute on source peer fetch -w 1 "${origin[0]}" 80 1 1
	done
	everyone expect_served origin
	expect_counted proxy pass_queue_full
}

test_syn_cookies() {
	diamond
	on proxy sysctl -qw net.ipv4.tcp_syncookies=2
	everyone across 512 1 leave_proxy
	expect "flows opened by a cookie" "$(counter proxy cookies)" 4
}

# lose_first MATCH: "left" drops every other packet that matches
lose_first() {
	filter left forward "$1 numgen inc mod 2 0 counter drop"
}

test_lost_syn() {
	diamond
	lose_first 'tcp flags == syn'
	everyone across 128 1 leave_proxy
	expect "offers" "$(counter source offers)" 8
}

test_lost_syn_ack() {
	diamond
	lose_first 'tcp flags == syn | ack'
	everyone across 128 1 leave_proxy
	expect "the loss" "$(on left nft list ruleset)" '*packets [4-9] *'
}

test_syn_ack_lost_behind_the_gateway() {
	diamond
	filter host input 'tcp flags == syn | ack numgen inc mod 2 0 drop'
	across host "${origin[0]}" 128 1 leave_proxy
	across host "${origin[1]}" 128 1 leave_proxy
}

copy_syns_to_alt() {
	on left nft -f - <<<'table netdev test { chain in {
		type filter hook ingress device to-source priority 0
		tcp flags syn ether daddr set 2:0:0:0:0:7 dup to to-alt \
			ether daddr set 2:0:0:0:0:3
	}; }'
}

test_two_proxies_answer_one_syn() {
	diamond
	proxy alt
	copy_syns_to_alt
	everyone expect_served '@(proxy|alt)' 512
	everyone expect_served '@(proxy|alt)' 512
	expect "SYNs taken" "$(counter proxy taken) $(counter alt taken)" '8 8'
	expect "flows opened" \
		$(($(counter proxy flows_opened) + $(counter alt flows_opened))) 8
}

# The gateway passes both answers on; the host never gets the first.
test_the_syn_ack_that_tcp_accepts_decides() {
	diamond
	proxy alt
	expect_served host "${origin[0]}" proxy
	through alt
	expect_served host "${origin[0]}" alt
	through proxy
	copy_syns_to_alt
	on left tc qdisc add dev to-proxy root netem delay 100ms
	expect_served host "${origin[0]}" alt
	filter host input 'tcp flags == syn | ack numgen inc mod 2 0 drop'
	expect_served host "${origin[0]}" proxy
}

test_late_answer_after_the_origins_syn_ack_changes_nothing() {
	diamond
	everyone expect_served proxy
	copy_syns_to_alt
	on proxy tc qdisc add dev to-left root netem delay 300ms
	on left nft -f - <<<'table netdev test { chain rest {
		type filter hook ingress device to-source priority 1
		tcp dport 80 tcp flags != syn ether daddr set 2:0:0:0:0:7 fwd to to-alt
	}; }'
	route right source alt
	route right host alt
	everyone until_late_answer
	has_counted proxy taken 8 # so each of them did get an answer
}

await_late_answer() {
	wait_for is_drained
}

is_drained() {
	[[ $(on proxy tc -s qdisc show dev to-left) == *'backlog 0b'* ]]
}

until_late_answer() {
	transfer "$1" "$2" 512 512 1 await_late_answer
	expect "the server" "$served_by" origin
}

test_source_port_reused_at_once() {
	diamond
	on source sysctl -qw net.ipv4.tcp_max_tw_buckets=0
	for _ in 1 2 3; do
		expect "the server" \
			"$(on source peer fetch -p 4000 "${origin[0]}" 80 8 8)" \
			"done proxy"
	done
	expect "flows opened" "$(counter source flows_opened)" 3
}

# from_port_4000 NODE SERVER [OPTION...]
from_port_4000() {
	expect "the server that $1 reached" \
		"$(on "$1" peer fetch -w "$patience" -p 4000 "${@:3}" "${origin[0]}" 80 8 8)" \
		"done $2"
}

test_ports_of_a_masqueraded_flow_reused_by_the_gateway_itself() {
	diamond
	on source nft -f - <<<"table ip nat { chain out {
		type nat hook postrouting priority srcnat
		ip saddr ${ip4[host]} snat to ${ip4[source]}
	}; }"
	from_port_4000 host proxy
	on source conntrack -F 2>/dev/null
	through alt
	from_port_4000 source origin
}

test_ports_of_a_taken_flow_reused_by_a_plain_client() {
	diamond
	on source sysctl -qw net.ipv4.tcp_max_tw_buckets=0
	on source tpotctl set offer none gateway none mark 80
	serve proxy 3130 -t
	filter proxy prerouting "$OFFER accept" mangle
	plain_tproxy proxy 3130
	from_port_4000 source proxy -k 80
	from_port_4000 source proxy
	expect "SYNs taken" "$(counter proxy taken)" 1
}

run_tests "$@"
