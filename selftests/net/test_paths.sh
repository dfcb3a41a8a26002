#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A flow that a proxy took stays whole, in both directions, whatever the routes
# do. Each case runs for a source and for a host behind a gateway, over IPv4 and
# IPv6. diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

test_16_mib_each_way_survive_a_route_change() {
	diamond
	everyone across 16384 1 leave_proxy
}

# The same proxy, fed by nftables in place of the module.
test_without_the_tunnel_a_route_change_breaks_the_flow() {
	topology host-source-left-proxy-right-origin left-alt-right
	serve origin 80
	serve proxy 3129 -t
	plain_tproxy proxy 3129
	expect_served source "${ip4[origin]}" proxy
	refute transfer source "${ip4[origin]}" 16384 0 1 leave_proxy
	through proxy
	refute transfer source "${ip4[origin]}" 0 16384 1 leave_proxy
}

flap() {
	local ways=(proxy alt)

	through "${ways[$1 % 2]}"
}

test_repeated_route_changes() {
	diamond
	everyone across 2048 5 flap
}

# The proxy can then be reached only from its far side.
cut_link() {
	ip -n "$(netns left)" link set to-proxy down
	through alt
	route left proxy alt
	route alt proxy right
	route proxy source right
	route proxy host right
}

across_dying_link() {
	across "$1" "$2" 2048 1 cut_link
	ip -n "$(netns left)" link set to-proxy up
	restore_node left
	restore_node proxy
}

test_link_going_down() {
	diamond
	everyone across_dying_link
}

test_per_packet_spraying_over_two_paths() {
	diamond
	route alt proxy right
	route alt origin right
	route right source alt
	route right host alt
	spray left alt
	spray proxy right
	everyone expect_served proxy 2048
	expect "packets sprayed" "$(on left nft list table inet test)" \
		'*packets [1-9][0-9][0-9]*'
}

# spray NODE NEIGHBOUR: half of all but the SYNs leave toward it
spray() {
	local hook=prerouting type=filter

	[ "$1" != proxy ] || hook=output type=route
	on "$1" nft -f - <<<"table inet test { chain spray {
		type $type hook $hook priority mangle
		tcp flags syn accept
		iifname { to-alt, to-proxy } accept
		meta mark set 0
		numgen random mod 2 0 counter meta mark set 7
	}; }"
	on "$1" bash -c "ip -4 rule add fwmark 7 table 7
		ip -6 rule add fwmark 7 table 7
		ip -4 route add default $(via4 "$1" "$2") table 7
		ip -6 route add default $(via6 "$1" "$2") table 7"
}

test_asymmetric_return() {
	diamond
	route proxy source right
	route proxy host right
	route right source alt
	route right host alt
	everyone expect_served proxy 2048
}

test_loss_and_reordering() {
	local link

	diamond
	offloads off source proxy
	for link in to-source to-proxy; do
		on left tc qdisc add dev "$link" root netem delay 2ms reorder 25%
	done
	# Two lost SYNs in a row would rightly give a plain connection.
	filter left forward 'tcp flags & syn == syn accept
		numgen random mod 50 0 counter drop'
	everyone expect_served proxy 1024
	expect "the loss" "$(on left nft list ruleset)" '*packets [1-9][0-9]*'
}

test_strict_reverse_path_filters_on_every_node() {
	local node

	diamond
	for node in "${nodes[@]}"; do
		on "$node" sysctl -qw net.ipv4.conf.all.rp_filter=1 \
			net.ipv4.conf.all.src_valid_mark=1
		filter "$node" prerouting \
			'ip6 saddr != fe80::/10 fib saddr . iif oif missing drop' raw
	done
	everyone across 2048 1 leave_proxy
}

# The tunnel then arrives on another device than the one toward the origin.
test_strict_reverse_path_filter_on_a_gateway_with_two_uplinks() {
	topology host-source-proxy-origin source-alt-origin
	origin=("${ip4[origin]}" "${ip6[origin]}")
	proxy proxy
	on source tpotctl set offer 80 gateway "${ip4[host]},${ip6[host]}"
	on source sysctl -qw net.ipv4.conf.all.rp_filter=1
	filter source prerouting \
		'ip6 saddr != fe80::/10 fib saddr . iif oif missing drop' raw
	everyone across_uplinks
}

across_uplinks() {
	route source origin proxy
	transfer "$1" "$2" 1024 1024 1 use_other_uplink
}

use_other_uplink() {
	route source origin alt
}

test_connection_tracking_that_drops_invalid_packets() {
	local node hook

	diamond
	for node in source left proxy alt; do
		on "$node" nft -f - <<<"$(for hook in input forward output; do
			echo "table inet test { chain $hook {
				type filter hook $hook priority 0
				ct state invalid counter drop
			}; }"
		done)"
		on "$node" sysctl -qw net.netfilter.nf_conntrack_tcp_loose=0
	done
	everyone across 2048 1 leave_proxy
}

flush_and_leave() {
	on source conntrack -F 2>/dev/null
	leave_proxy
}

# Only a segment on its way out can make the connection's entry again.
test_flow_outlives_a_flush_of_connection_tracking() {
	local hook

	diamond
	for hook in input forward; do
		filter source "$hook" 'tcp sport 80 ct state != established drop'
	done
	everyone across 1024 1 flush_and_leave
}

test_gateway_with_a_flowtable() {
	diamond
	on source nft -f - <<<'table inet test {
		flowtable fast { hook ingress priority 0; devices = { to-host, to-left }; }
		chain forward {
			type filter hook forward priority 0
			meta l4proto tcp flow add @fast
		}
	}'
	everyone across 1024 1 leave_proxy
	everyone across 1024 1 flush_and_leave
}

test_gateway_that_is_also_a_proxy_for_every_port() {
	diamond
	on source tpotctl set ports 1-65535
	everyone across 256 1 leave_proxy
}

test_one_client_port_to_two_origins_at_once() {
	diamond
	route left right proxy
	filter proxy input 'ct state invalid drop'
	coproc on source peer fetch -m 1 -p 4000 "${ip4[origin]}" 80 512 512
	read -r -u "${COPROC[0]}"
	expect "the second" \
		"$(on source peer fetch -p 4000 "${ip4[right]}" 80 512 512)" \
		"done proxy"
	exec {first}<&"${COPROC[0]}"
	echo >&"${COPROC[1]}"
	expect "the first" "$(cat <&"$first")" "done proxy"
}

is_ospf_route() {
	# shellcheck disable=SC2053 # a glob
	[[ $(ip -n "$(netns "$1")" route show "${ip4[$2]}") == $3 ]]
}

# ospf NODE: FRR takes over its IPv4 routes
ospf() {
	local run=$tmp/frr-$1 next daemon

	ip -n "$(netns "$1")" -4 route flush proto boot
	mkdir -m 777 "$run"
	printf '%s\n' "route-map own permit 1" " set src ${ip4[$1]}" \
		"ip protocol ospf route-map own" >"$run/zebra.conf"
	{
		for next in ${neighbours[$1]}; do
			printf '%s\n' "interface to-$next" \
				" ip ospf network point-to-point" \
				" ip ospf hello-interval 1" " ip ospf dead-interval 20" \
				" ip ospf retransmit-interval 3"
		done
		printf '%s\n' "router ospf" " ospf router-id ${ip4[$1]}" \
			" network 198.18.0.0/15 area 0" " timers throttle spf 0 50 200" \
			" timers throttle lsa all 0" " timers lsa min-arrival 0"
	} >"$run/ospfd.conf"
	for daemon in zebra ospfd; do
		start "$1" "/usr/lib/frr/$daemon" -f "$run/$daemon.conf" -P 0 \
			-i "$run/$daemon.pid" -z "$run/api" --vty_socket "$run" \
			>"$tmp/$daemon-$1.log" 2>&1
		wait_for test -S "$run/api"
	done
}

# Cuts the link to whichever proxy took the flow.
reconverge() {
	local other=b

	taken_by=a
	[ "$(tunnel_field source proxy)" = "${ip4[a]}" ] || taken_by=b other=a
	ip -n "$(netns source)" link set "to-$taken_by" down
	wait_for is_ospf_route source "$taken_by" "*to-$other*"
}

#   source -- a -- origin
#        \___ b ___/
test_ospf_reconvergence_with_equal_cost_paths() {
	local node

	topology source-a-origin source-b-origin
	for node in "${nodes[@]}"; do
		ospf "$node"
	done
	proxy a
	proxy b
	on source tpotctl set offer 80
	on source sysctl -qw net.ipv4.fib_multipath_hash_policy=1
	wait_for is_ospf_route source origin '*to-[ab]*to-[ab]*'
	wait_for is_ospf_route a source '*to-source*'
	wait_for is_ospf_route b source '*to-source*'

	transfer source "${ip4[origin]}" 4096 4096 1 reconverge
	expect "the server" "$served_by" "$taken_by"
}

run_tests "$@"
