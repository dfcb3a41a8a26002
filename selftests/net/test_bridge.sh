#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A box that is cabled in between two neighbours, which don't know of it. It does
# not route. Tests named plain_ need no module.
#
#   client -- lan ==[ box ]== router -- origin

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# join NODE NEIGHBOUR DESTINATION...: NODE takes that neighbour to be on its wire
join() {
	local n=${node_number[$2]} to

	{
		echo "neigh replace 198.19.9.$n dev to-box lladdr 2:0:0:0:0:$n"
		echo "neigh replace fe80::$n dev to-box lladdr 2:0:0:0:0:$n"
		echo "address add 198.19.9.${node_number[$1]}/24 dev to-box"
		echo "address add 2001:db8:9::${node_number[$1]}/64 dev to-box nodad"
		for to in "${@:2}"; do
			echo "route replace ${ip4[$to]} via 198.19.9.$n dev to-box src ${ip4[$1]}"
			echo "route replace ${ip6[$to]} via fe80::$n dev to-box src ${ip6[$1]}"
		done
	} | on "$1" ip -batch -
}

is_bridging() {
	[ "$(on box bridge link | grep -c 'state forwarding')" = 2 ]
}

cable_in() {
	topology client-lan-box-router-origin
	origin=("${ip4[origin]}" "${ip6[origin]}")
	join lan router origin
	join router lan client
	on box sysctl -eqw net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0 \
		net.bridge.bridge-nf-call-ip{,6}tables=0
	on box ip -6 route flush table main
	on box ip -batch - <<-EOF
		address del ${ip4[box]}/32 dev lo
		address del ${ip6[box]} dev lo
		address flush dev to-lan
		address flush dev to-router
		link add br0 address 2:0:0:0:1:3 type bridge
		link set to-lan master br0
		link set to-router master br0
		link set br0 up
		address add 198.19.9.3/24 dev br0
		address add 2001:db8:9::3/64 dev br0 nodad
		address add fe80::3/64 dev br0 nodad
		route add 0.0.0.0/0 via 198.19.9.4
		route add ::/0 via fe80::4 dev br0
		route add 198.18.0.0/30 via 198.19.9.2
		route add 2001:db8::/126 via fe80::2 dev br0
		neigh add 198.19.9.4 dev br0 lladdr 2:0:0:0:0:4
		neigh add fe80::4 dev br0 lladdr 2:0:0:0:0:4
	EOF
	on origin ip -batch - <<<"route add 0.0.0.0/0 $(via4 origin router)
		route add ::/0 $(via6 origin router)"
	on client ip -batch - <<<"route add 0.0.0.0/0 $(via4 client lan) src ${ip4[client]}
		route add ::/0 $(via6 client lan) src ${ip6[client]}"
	wait_for is_bridging
}

# start_box [CLIENTS]
start_box() {
	agent box "[intercept]\nbridge = br0\nclients = ${1:-${ip4[client]}, ${ip6[client]}}"
}

website() {
	cable_in
	web_server origin
	head -c 200K /dev/urandom >"$tmp/www/file"
}

# fetched PATTERN [CURL OPTION...]: over both families, with that Cache-Status
fetched() {
	local host

	for host in "${origin[0]}" "[${origin[1]}]"; do
		rm -f "$tmp/body"
		expect "the caches of $host" "$(on client curl -sSf --noproxy '*' -m "$patience" \
			-o "$tmp/body" -w '%header{cache-status}' "${@:2}" "http://$host/file")" "$1"
		cmp "$tmp/body" "$tmp/www/file" || fail "$host gave another body"
	done
}

is_cut_off() {
	refute on client peer fetch -w 1 "${origin[0]}" 80 1 1
	refute on client peer fetch -w 1 "${origin[1]}" 80 1 1
}

test_plain_edge_caches_and_passes_everything_once_it_is_dead() {
	website
	start_box
	fetched 'box; fwd=*'
	fetched 'box; hit*'
	on box nft list ruleset >/dev/null
	expect "doctor's report" "$(on box tpotctl -s "$tmp/box.sock" doctor || true)" \
		'!(*@(forwarding is off|does not route)*)'
	stop "$pid"
	fetched ''
	expect "the tables" "$(on box nft list tables)" ''
	expect "doctor's report" "$(on box tpotctl doctor || true)" '*\[intercept\] bridge*'
}

test_plain_edge_copes_with_conntrack_cookies_and_a_narrow_link() {
	website
	filter box input 'iif lo accept; meta l4proto != tcp accept
		ct state established accept; drop'
	on lan ip link set to-client mtu 1300
	offloads off box lan
	start_box
	fetched 'box; fwd=*'
	on box sysctl -qw net.ipv4.tcp_syncookies=2
	fetched 'box; hit*'
}

block_in_bridge() {
	on box nft -f - <<<'table bridge test { chain forward {
		type filter hook forward priority 100; tcp dport 80 drop; }; }'
}

test_plain_edge_takes_only_what_the_bridge_would_pass() {
	cable_in
	serve origin 80
	serve router 80
	start_box
	expect_served client "${origin[0]}" origin
	block_in_bridge
	is_cut_off
	on box nft delete table bridge test

	# An on-link server must see the client, and the frame as it was sent.
	filter router input 'tcp dport 80 ether saddr != 2:0:0:0:0:2 reject with tcp reset'
	expect_served client 198.19.9.4 router
}

has_chains() {
	[ "$(on box nft list chains | grep -cE 'chain (from|to)[0-9]')" = "$1" ]
}

# Its first mark adds a port, and its second reloads with no bridge.
change_bridge() {
	if (($1 == 1)); then
		on box ip link add extra master br0 type veth peer other
		wait_for has_chains 9
		on box ip link delete extra
		wait_for has_chains 6
	else
		sed -i /^bridge/d "$tmp/box.conf"
		on box tpotctl -s "$tmp/box.sock" reload
	fi
}

test_plain_connection_outlasts_changes_to_the_bridge() {
	cable_in
	serve origin 80
	filter origin input "tcp dport 80 ip saddr ${ip4[client]} reject with tcp reset"
	start_box
	transfer client "${origin[0]}" 1024 1024 2 change_bridge
	refute on client peer fetch "${origin[0]}" 80 1 1
}

restart_box() {
	on box tpotctl -s "$tmp/box.sock" restart
}

test_plain_connection_outlasts_restarts() {
	cable_in
	serve origin 80
	filter origin input "tcp dport 80 ip saddr ${ip4[client]} reject with tcp reset"
	start_box
	transfer client "${origin[0]}" 1024 1024 2 restart_box
	expect_served client "${origin[0]}" origin
}

test_plain_agent_says_that_there_is_no_such_bridge() {
	topology client-box
	start_box
	wait_for says "$tmp/box.log" "can't take what br0 passes: there is no such bridge"
	on box ip -batch - <<<'link add br0 type bridge
		link set to-client master br0'
	wait_for has_chains 3
}

# Its mark reloads with a bridge that is not there, and with another that is.
misname_bridge() {
	sed -i 's/^bridge.*/bridge = br9/' "$tmp/box.conf"
	refute on box tpotctl -s "$tmp/box.sock" reload 2>"$tmp/refusal"
	expect "the refusal" "$(<"$tmp/refusal")" '*br9*there is no such bridge*'
	on box ip link add br9 type bridge
	refute on box tpotctl -s "$tmp/box.sock" reload 2>"$tmp/refusal"
	expect "the refusal" "$(<"$tmp/refusal")" '*br0 to br9, stop tpotd*'
}

test_plain_reload_with_another_bridge_is_refused() {
	cable_in
	serve origin 80
	filter origin input "tcp dport 80 ip saddr ${ip4[client]} reject with tcp reset"
	start_box
	transfer client "${origin[0]}" 1024 1024 1 misname_bridge
	# On a slow machine, that transfer leaves the agent saturated for a while.
	wait_for on client peer fetch -w "$patience" "${origin[0]}" 80 1 1
}

is_stalled() {
	[[ $(on box ss -Hton state "$1" 'sport = 80') == *persist* ]]
}

client_is_reset() {
	[ -z "$(on client ss -Htn 'dport = 80')" ]
}

# stall_and_kill FILE STATE: the client never reads, and the box's socket is in STATE
stall_and_kill() {
	local agent

	start_box
	agent=$pid
	start client bash -c "exec 3<>/dev/tcp/${origin[0]}/80
		printf 'GET /$1 HTTP/1.0\r\nHost: ${origin[0]}\r\n\r\n' >&3
		exec sleep 600"
	wait_for is_stalled "$2"
	stop "$agent"
	wait_for client_is_reset
}

test_plain_stalled_client_is_reset_when_the_agent_dies() {
	website
	head -c 8M /dev/zero >"$tmp/www/long"
	head -c 12K /dev/zero >"$tmp/www/short"
	on client sysctl -qw net.ipv4.tcp_rmem='4096 4096 4096'
	filter router forward "ip saddr ${ip4[client]} drop"
	stall_and_kill long established
	stall_and_kill short fin-wait-1
}

# gateways VERB WAY4 WAY6: changes the box's routes to the origin
gateways() {
	on box ip -batch - <<<"route $1 ${origin[0]} $2
		route $1 ${origin[1]} $3"
}

# is_cached_by PATTERN: as "fetched", but to be waited for
is_cached_by() {
	(fetched "$1") 2>"$tmp/fetched.log"
}

# The router has a second Ethernet address, which stands for another gateway.
add_gateway() {
	on router sysctl -qw net.ipv4.conf.all.arp_ignore=1
	on router ip -batch - <<-EOF
		link add link to-box name second address 2:0:0:0:0:9 up type macvlan
		address add 198.19.9.9/32 dev second
		address add fe80::9/64 dev second nodad metric 2000
	EOF
}

# The box changes its gateway, then lan does, and then the box has both.
follows_next_hop() {
	local by4='via 198.19.9.9 dev br0' by6='via fe80::9 dev br0'

	wait_for is_cached_by 'box; *'
	gateways add "$by4" "$by6"
	wait_for is_cached_by ''
	on lan ip -batch - <<<"route replace ${origin[0]} via 198.19.9.9
		route replace ${origin[1]} via fe80::9 dev to-box"
	wait_for is_cached_by 'box; *'
	gateways replace "nexthop $by4 nexthop via 198.19.9.4" \
		"nexthop $by6 nexthop via fe80::4 dev br0"
	wait_for is_cached_by ''
}

test_plain_edge_takes_only_what_goes_to_its_own_next_hop() {
	website
	add_gateway
	start_box
	follows_next_hop
}

test_core_takes_only_what_goes_to_its_own_next_hop() {
	website
	add_gateway
	start_box none
	on client tpotctl set offer 80
	follows_next_hop
}

test_plain_edge_passes_what_it_has_no_route_for() {
	website
	on box ip -batch - <<<'route del 0.0.0.0/0
		route del ::/0'
	start_box
	fetched ''
	gateways add 'via 198.19.9.4' 'via fe80::4 dev br0'
	wait_for is_cached_by 'box; *'
}

# is_passed_under RULE4 RULE6: for table 7, which has the other gateway
is_passed_under() {
	on box bash -ec "ip -4 rule add $1 table 7; ip -6 rule add ${2:-$1} table 7"
	wait_for is_cached_by ''
	on box bash -ec 'ip -4 rule del table 7; ip -6 rule del table 7'
	wait_for is_cached_by 'box; *'
}

test_plain_edge_heeds_its_own_rules_and_firewall() {
	website
	add_gateway
	gateways add 'via 198.19.9.9 table 7' 'via fe80::9 dev br0 table 7'
	filter box output 'oifname br0 tcp dport 80 drop'
	start_box
	fetched ''
	unfilter box
	wait_for is_cached_by 'box; *'
	is_passed_under 'ipproto tcp dport 80'
	is_passed_under 'from 198.19.9.3' 'from 2001:db8:9::3'
}

# more_routes FIRST LAST
more_routes() {
	local i

	for ((i = $1; i <= $2; i++)); do
		echo "route add 10.0.0.0/8 via 198.19.9.4 metric $i"
	done | on box ip -batch -
}

test_plain_edge_passes_everything_with_too_many_routes() {
	website
	more_routes 1 600
	start_box
	wait_for is_cached_by 'box; *'
	more_routes 601 1024
	wait_for says "$tmp/box.log" 'over 1024 routes'
	fetched ''
}

test_plain_edge_takes_a_listed_server_on_its_link() {
	cable_in
	web_server router
	head -c 200K /dev/urandom >"$tmp/www/file"
	origin=(198.19.9.4 2001:db8:9::4)
	start_box "${ip4[client]}, ${ip6[client]}\nprivate = 198.19.9.0/24, 2001:db8:9::/64"
	wait_for is_cached_by 'box; *'
}

test_core_takes_offers() {
	website
	agent lan "[intercept]\nclients = ${ip4[client]}, ${ip6[client]}"
	filter box input 'ct state invalid drop'
	start_box none
	fetched 'box; fwd=*, lan; fwd=*'
	expect_counted box unwrapped
	expect "doctor's report" "$(on box tpotctl -s "$tmp/box.sock" doctor || true)" \
		'*0 broken*'
	stop "$pid"
	fetched 'lan; fwd=*' -H 'Cache-Control: no-cache'
}

is_relayed() {
	expect_served client "${origin[0]}" origin
	expect_served client "${origin[1]}" origin
}

test_core_heeds_the_bridge_and_what_is_in_the_way() {
	cable_in
	serve origin 80
	start_box none
	on client tpotctl set offer 80
	block_in_bridge
	is_cut_off
	expect "SYNs taken" "$(counter box taken)" 0
	on box nft delete table bridge test

	filter lan forward "$IPIP drop; $UDP drop"
	is_relayed
	expect_counted client plain_no_tunnel
	unfilter lan

	on client tpotctl set invisible off # forgets what failed
	filter lan forward "iifname to-box $STRIP"
	is_relayed
	expect "flows with no tunnel" "$(counter box answer_stripped)" 2
}

test_bridge_that_calls_the_ip_hooks() {
	modprobe br_netfilter
	defer rmmod br_netfilter
	website
	on box sysctl -qw net.bridge.bridge-nf-call-ip{,6}tables=1
	filter box forward 'ct state invalid drop'
	start_box
	fetched 'box; fwd=*'
	on client tpotctl set offer 80
	fetched 'box; hit*'
	expect "flows" "$(counter box flows_opened)" 2
}

run_tests "$@"
