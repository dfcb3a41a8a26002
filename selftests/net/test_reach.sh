#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# An agent takes only what its router would have forwarded, and leaves private
# and on-link servers alone. Tests named plain_ need no module.
#
#   client --- edge --+-- origin
#              tpotd  +-- other

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# Each server's page is its name and the address that it sees.
servers() {
	local node

	topology client-edge-origin edge-other "$@"
	for node in origin other; do
		cat >"$tmp/$node.conf" <<-EOF
			daemon off;
			master_process off;
			pid $tmp/$node.pid;
			events {}
			http {
				access_log off;
				$(printf "%s_temp_path $tmp/spool; " \
				client_body proxy fastcgi uwsgi scgi)
				server {
					listen 80;
					listen [::]:80;
					return 200 "$node \$remote_addr";
				}
			}
		EOF
		start "$node" nginx -e "$tmp/$node.log" -c "$tmp/$node.conf"
	done
	wait_for is_listening origin 80
	wait_for is_listening other 80
	origin=("${ip4[origin]}" "${ip6[origin]}")
}

start_edge() {
	agent edge "[intercept]\nclients = ${ip4[client]}, ${ip6[client]}"
}

plain_network() {
	[ -z "${TPOT_GUEST:-}" ] || defer load_module
	[ -z "${TPOT_GUEST:-}" ] || unload_module
	servers "$@"
}

# visit ADDRESS...: prints each page and who passed it on, or curl's error number
visit() {
	local address urls=()

	for address; do
		[[ $address != *:* ]] || address=[$address]
		urls+=("http://$address/")
	done
	on client curl -qs -m "$patience" --noproxy '*' "${options[@]}" \
		-w ' %{exitcode}%header{cache-status}|' "${urls[@]}" || true
}

# gets PATTERN ADDRESS...: the same from each
gets() {
	local pattern=''

	for _ in "${@:2}"; do
		pattern+="$1|"
	done
	expect "the result from ${*:2}" "$(visit "${@:2}")" "$pattern"
}

options=()
from_client='@(198.18.0.1|2001:db8::1)'
from_edge='@(198.18.0.2|2001:db8::2|198.19.*|203.0.113.*|2001:db8:9::*)'
taken="origin $from_edge 0edge;+([^|])"
direct="origin $from_client 0"
refused=' 7'

is_dropped() {
	local options=(--connect-timeout 0.5)

	gets ' 28' "${origin[@]}"
}

# A lost SYN is the only way in which a connection could have been held up.
was_never_delayed() {
	expect "the SYNs sent again" \
		"$(on client nstat -asz TcpExtTCPSynRetrans | awk 'NR > 1 { print $2 }')" 0
}

has_seen_conntrack() {
	on edge nft list chain ip6 tpot track >/dev/null 2>&1
}

# Each rule comes after the agent has started, and holds at once.
forward_rules_hold() {
	local tool

	gets "$taken" "${origin[@]}"
	filter edge forward 'iifname to-client oifname to-origin tcp dport 80 reject with tcp reset'
	gets "$refused" "${origin[@]}"
	unfilter edge
	gets "$taken" "${origin[@]}"

	for tool in iptables-nft ip6tables-nft; do
		on edge "$tool" -A FORWARD -o to-origin -p tcp -j REJECT \
			--reject-with tcp-reset
	done
	gets "$refused" "${origin[@]}"
	on edge nft flush ruleset
	gets "$taken" "${origin[@]}"

	filter edge forward 'policy drop'
	is_dropped
	unfilter edge
}

test_plain_forward_rules_hold() {
	plain_network
	start_edge
	forward_rules_hold
}

test_forward_rules_hold_with_the_module() {
	servers
	start_edge
	forward_rules_hold
	on client tpotctl set offer 80
	forward_rules_hold
	expect "offers taken" "$(counter edge taken)" 6
}

test_plain_rules_hold_at_any_priority_and_in_legacy_iptables() {
	plain_network
	filter edge forward 'reject' 2147483647
	start_edge
	gets "$refused" "${origin[@]}"
	unfilter edge
	filter edge postrouting 'oifname to-origin iifname to-client drop'
	is_dropped
	unfilter edge
	on edge iptables-legacy -P FORWARD DROP
	options=(--connect-timeout 0.5)
	gets ' 28' "${ip4[origin]}"
}

test_plain_routes_hold() {
	plain_network
	start_edge
	gets "$taken" "${origin[@]}"
	on edge ip rule add iif to-client prohibit
	on edge ip -6 rule add iif to-client prohibit
	gets "$refused" "${origin[@]}"
	on edge ip rule del iif to-client prohibit
	on edge ip -6 rule del iif to-client prohibit

	on edge sysctl -qw net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0
	options=(--connect-timeout 0.5)
	gets ' @(7|28)' "${origin[@]}"
}

has_policy() {
	[[ $(on edge nft list chain inet tpot steered) == *"$1"*"$1"* ]]
}

# "other" stands for a VPN. The agent's own connections would not go that way.
test_plain_clients_that_a_rule_sends_another_way_are_left_alone() {
	local selector

	plain_network other-origin
	route other origin origin
	on edge ip -batch - <<<"route add 0.0.0.0/0 $(via4 edge other) table 7
		route add ::/0 $(via6 edge other) table 7
		route add 0.0.0.0/0 $(via4 edge origin)
		route add ::/0 $(via6 edge origin)"
	filter edge prerouting 'iifname to-client meta mark set 0x17' mangle
	on edge bash -ec "ip rule add from ${ip4[client]} table 7
		ip -6 rule add from ${ip6[client]} table 7"
	start_edge
	gets "$direct" "${origin[@]}"

	on edge bash -ec 'ip rule del table 7; ip -6 rule del table 7'
	for selector in 'fwmark 7/0xf' 'iif to-client'; do
		gets "$taken" "${origin[@]}"
		on edge bash -ec "ip rule add $selector table 7; ip -6 rule add $selector table 7"
		wait_for has_policy "$(grep -oE 'mark|iif' <<<"$selector")"
		gets "$direct" "${origin[@]}"
		on edge bash -ec 'ip rule del table 7; ip -6 rule del table 7'
	done

	# This one leads where the agent would go too.
	on edge bash -ec 'ip rule add fwmark 0x17 table main; ip -6 rule add fwmark 0x17 table main'
	wait_for has_policy mark
	gets "$taken" "${origin[@]}"
}

# under_rule RULE PATTERN: what a client gets from an agent that starts under it
under_rule() {
	on edge bash -ec "ip -4 rule add pref 900 $1; ip -6 rule add pref 900 $1"
	start_edge
	gets "$2" "${origin[@]}"
	stop "$pid"
	on edge bash -ec 'ip -4 rule del pref 900; ip -6 rule del pref 900'
}

# Table 7 leads by "other", table 8 straight there, and table 9 to a second
# gateway on that same link.
test_plain_clients_are_taken_only_if_the_agent_would_leave_as_they_do() {
	plain_network other-origin
	route other origin origin
	on origin ip -batch - <<<'address add 203.0.113.9 dev to-edge
		address add fe80::99/64 dev to-edge nodad'
	on edge ip -batch - <<<"route add 0.0.0.0/0 $(via4 edge origin)
		route add ::/0 $(via6 edge origin)
		route add ${origin[0]} $(via4 edge other) table 7
		route add ${origin[1]} $(via6 edge other) table 7
		route add ${origin[0]} $(via4 edge origin) table 8
		route add ${origin[1]} $(via6 edge origin) table 8
		route add ${origin[0]} via 203.0.113.9 dev to-origin onlink table 9
		route add ${origin[1]} via fe80::99 dev to-origin table 9"
	under_rule 'not iif lo table 7' "$direct"
	under_rule 'not iif lo table 8' "$taken"
	under_rule 'iif lo ipproto tcp dport 80 table 7' "$direct"
	under_rule 'fwmark 0x1050 table 7' "$direct"
	under_rule 'iif to-client table 9' "$direct"

	route edge origin other
	under_rule 'iif lo table 8' "$direct"
	under_rule 'iif to-client table 8' "$direct"
	under_rule 'iif to-client table 7' "$taken"
}

# mark_agent MARK
mark_agent() {
	on edge nft -f - <<<"table inet test { chain output {
		type route hook output priority mangle
		meta skuid 0 tcp dport 80 meta mark set $1
	}; }"
}

# Table 7 leads by "other", and table 8 straight there.
two_ways() {
	plain_network other-origin
	route other origin origin
	on edge ip -batch - <<<"route add ${origin[0]} $(via4 edge other) table 7
		route add ${origin[1]} $(via6 edge other) table 7
		route add ${origin[0]} $(via4 edge origin) table 8
		route add ${origin[1]} $(via6 edge origin) table 8"
}

test_plain_marks_that_the_agent_would_get_are_heeded() {
	two_ways
	mark_agent 7
	under_rule 'fwmark 7 table 7' "$direct"
	under_rule 'fwmark 7 table 8' "$taken"
}

# Its routes have two next hops on one link, and then an IPv6 gateway for IPv4.
test_plain_rules_are_heeded_where_next_hops_cannot_be_compared() {
	two_ways
	on origin ip -batch - <<<'address add 203.0.113.9 dev to-edge
		address add fe80::99/64 dev to-edge nodad'
	on edge ip -batch - <<<"route replace ${origin[0]} src ${ip4[edge]} \
		nexthop $(via4 edge origin) nexthop via 203.0.113.9 dev to-origin onlink
		route replace ${origin[1]} \
		nexthop $(via6 edge origin) nexthop via fe80::99 dev to-origin"
	mark_agent 7
	under_rule 'fwmark 7 table 7' "$direct"
	under_rule 'fwmark 6 table 7' "$taken"

	on edge ip route replace "${origin[0]}" via inet6 fe80::99 dev to-origin
	on edge ip -6 route del "${origin[1]}"
	on edge ip -6 route add "${origin[1]}" via fe80::99 dev to-origin
	under_rule 'iif to-client table 8' "$direct"
}

test_plain_translated_destinations_are_left_alone() {
	plain_network
	start_edge
	on edge nft -f - <<<"table inet portal { chain in {
		type nat hook prerouting priority dstnat
		ip daddr ${ip4[origin]} dnat ip to ${ip4[other]}
		ip6 daddr ${ip6[origin]} dnat ip6 to ${ip6[other]}
	}; }"
	gets "other $from_client 0" "${origin[@]}"
	wait_for has_seen_conntrack
	gets "other $from_client 0" "${origin[@]}"
}

strict_firewall() {
	on edge nft -f - <<<"table inet fw {
		chain state {
			ct state established,related accept
			ct state invalid drop
			tcp flags != syn ct state new drop
		}
		chain prerouting {
			type filter hook prerouting priority mangle
			fib saddr . iif oif missing drop
			meta mark set ct mark
		}
		chain input {
			type filter hook input priority 0; policy drop
			jump state
			iif lo accept
		}
		chain forward {
			type filter hook forward priority 0; policy drop
			jump state
			iifname to-client oifname to-origin accept
			reject with tcp reset
		}
		chain output {
			type filter hook output priority 0; policy drop
			jump state
			oifname { lo, to-origin, to-other } accept
		}
		chain nat {
			type nat hook postrouting priority srcnat
			ip saddr ${ip4[client]} masquerade
			ip6 saddr ${ip6[client]} masquerade
		}
	}"
	on edge sysctl -qw net.ipv4.conf.all.rp_filter=1 \
		net.netfilter.nf_conntrack_tcp_loose=0
}

has_lapsed() {
	[[ $(on edge nft list set inet tpot alive) != *elements* ]]
}

test_plain_a_strict_firewall_adds_no_delay_and_fails_open() {
	plain_network
	strict_firewall
	start_edge
	gets "$taken" "${origin[@]}"
	gets "$refused" "${ip4[other]}" "${ip6[other]}"
	on edge sysctl -qw net.ipv4.tcp_syncookies=2
	gets "$taken" "${origin[@]}"

	kill -STOP "$pid"
	wait_for has_lapsed
	gets "origin $from_edge 0" "${origin[@]}"
	stop "$pid"
	gets "origin $from_edge 0" "${origin[@]}"
	was_never_delayed
}

# The agent's SYN-ACK is dropped, when conntrack has settled that there is no NAT.
test_plain_syn_that_goes_around_after_all_is_masqueraded() {
	plain_network
	masquerade edge origin
	filter edge output 'oifname to-client tcp sport 80 drop'
	filter origin prerouting "ip saddr ${ip4[client]} counter drop
		ip6 saddr ${ip6[client]} counter drop"
	start_edge
	wait_for has_seen_conntrack
	gets "origin $from_edge 0" "${origin[@]}"
	expect "what came untranslated" "$(on origin nft list ruleset)" \
		'*packets 0 *packets 0 *'
}

has_barred() {
	[[ $(on edge nft list chain inet tpot barred) == *"$1"*"$1"* ]]
}

# Not even the first request fails.
test_plain_clients_go_around_an_agent_that_cannot_dial_out() {
	plain_network
	filter origin prerouting 'tcp flags == syn ip ttl 1 counter
		tcp flags == syn ip6 hoplimit 1 counter'
	filter edge output 'oifname to-origin meta skuid 0 tcp dport 80 drop'
	start_edge
	gets "$direct" "${origin[@]}"
	gets "${taken/origin/other}" "${ip4[other]}" "${ip6[other]}"

	unfilter edge
	filter edge output 'tcp dport 80 meta priority set "1:2"; tcp dport 443 drop'
	wait_for is_like "$taken" "${origin[@]}"
	filter edge output 'oifname to-origin tcp dport 80 reject with tcp reset'
	wait_for has_barred to-origin
	gets "$direct" "${origin[@]}"
	expect "the trials that left" "$(on origin nft list ruleset)" \
		'*packets 0 *packets 0 *'
}

# No trial can show a firewall that is further on.
later_connections_go_around() {
	filter origin input "ip saddr ${ip4[edge]} reject with tcp reset
		ip6 saddr ${ip6[edge]} reject with tcp reset"
	start_edge
	gets '*detail=connect-failed' "${origin[@]}"
	wait_for is_like "$direct" "${origin[@]}"
}

test_plain_clients_go_around_an_agent_that_an_origin_refuses() {
	plain_network
	later_connections_go_around
}

test_client_that_offers_goes_around_an_agent_that_an_origin_refuses() {
	servers
	on client tpotctl set offer 80
	on edge tpotctl set bypass "${ip4[other]}"
	later_connections_go_around
	gets "other $from_client 0" "${ip4[other]}"
	gets "${taken/origin/other}" "${ip6[other]}"
	stop "$pid"
	expect "the settings" "$(on edge tpotctl)" "*bypass: ${ip4[other]}"$'\n*'
}

tracked_connections() {
	on edge cat /proc/sys/net/netfilter/nf_conntrack_count 2>/dev/null || echo 0
}

test_plain_conntrack_is_followed_but_never_started() {
	plain_network
	start_edge
	gets "${taken/origin/other}" "${ip4[other]}" "${ip6[other]}"
	expect "tracked connections" "$(tracked_connections)" 0

	filter edge output 'oif lo notrack' raw
	strict_firewall
	on edge bash -c "echo >/dev/udp/${ip4[origin]}/9"
	wait_for has_seen_conntrack
	gets "$taken" "${origin[@]}"
	was_never_delayed
}

# The agent closes first, so its socket is the one that lingers.
test_plain_a_reused_port_is_judged_again() {
	local address page

	plain_network
	start_edge
	serve edge 80
	printf 'GET / HTTP/1.0\r\n\r\n' >"$tmp/request"
	for address in "${ip4[origin]}" "[${ip6[origin]}]"; do
		set -- on client socat -t 0 "$tmp/request,ignoreeof!!-" \
			"TCP:$address:80,sourceport=4000,reuseaddr"
		for _ in 1 2; do
			page=$("$@")
			expect "the page" "$page" '*Cache-Status: edge*'
			wait_for lingers "$address"
		done
		filter edge forward 'reject with tcp reset'
		refute "$@"
		unfilter edge
	done
	was_never_delayed
}

lingers() {
	[ -n "$(on edge ss -Htn state time-wait src "$1:80")" ]
}

test_plain_clients_go_around_if_loopback_loses_their_syns() {
	plain_network
	start_edge
	filter edge prerouting 'iif lo tcp dport 80 drop' raw
	gets "$direct" "${origin[@]}" "${origin[@]}"
	expect "doctor's report" "$(on edge tpotctl doctor || true)" \
		'*SYNs were lost on the loopback*'
}

private=(10.20.0.1 100.64.0.1 172.31.0.1 192.168.0.1 fd00::1)

add_private_servers() {
	local address via

	for address in "${private[@]}"; do
		echo "address add $address dev lo" >&3
		[[ $address == *:* ]] && via=via6 || via=via4
		echo "route add $address $($via edge origin)" >&4
	done 3>"$tmp/origin.plan" 4>"$tmp/edge.plan"
	on origin ip -batch "$tmp/origin.plan"
	on edge ip -batch "$tmp/edge.plan"
	default_route
}

default_route() {
	on client ip -batch - <<-EOF
		route add default $(via4 client edge) src ${ip4[client]}
		route add ::/0 $(via6 client edge) src ${ip6[client]}
	EOF
}

reload_with() {
	sed -i '/^private/d' "$tmp/edge.conf"
	echo "$1" >>"$tmp/edge.conf"
	tpotctl -s "$tmp/edge.sock" reload
}

private_servers_see_the_client() {
	add_private_servers
	start_edge
	gets "$taken" "${origin[@]}"
	gets "$direct" "${private[@]}"
	reload_with 'private = 10.20.0.0/16, fd00::/64'
	gets "$taken" 10.20.0.1 fd00::1
	gets "$direct" 192.168.0.1
	[ ! -d /sys/module/tpot ] || expect "the settings" "$(on edge tpotctl)" \
		'*private: 10.20.0.0/16, fd00::/64*'
	reload_with ''
	gets "$direct" 10.20.0.1 fd00::1
}

test_plain_private_servers_see_the_client() {
	plain_network
	private_servers_see_the_client
}

test_private_servers_see_a_client_that_offers() {
	servers
	on client tpotctl set offer 80
	private_servers_see_the_client
	expect_counted edge taken pass_private
}

is_like() {
	# shellcheck disable=SC2053
	[[ $(visit "$2" "$3") == $1\|$1\| ]]
}

on_link_servers_see_the_client() {
	local near=(203.0.113.3 2001:db8:9::3)

	default_route
	on origin ip -batch - <<-EOF
		address add 203.0.113.3/24 dev to-edge
		address add 2001:db8:9::3/64 dev to-edge nodad
	EOF
	on edge ip -batch - <<-EOF
		route add 203.0.0.0/16 $(via4 edge origin) src ${ip4[edge]}
		route add 2001:db8:9::/48 $(via6 edge origin) src ${ip6[edge]}
		neigh add 203.0.113.3 dev to-origin lladdr 2:0:0:0:0:3
		neigh add 2001:db8:9::3 dev to-origin lladdr 2:0:0:0:0:3
	EOF
	start_edge
	gets "$taken" "${near[@]}"

	# A route with no gateway, which holds at once.
	printf 'route add %s dev to-origin\n' "${near[@]}" >"$tmp/plan"
	on edge ip -batch "$tmp/plan"
	gets "$direct" "${near[@]}"
	reload_with 'private = 203.0.113.0/24, 2001:db8:9::/64'
	gets "$taken" "${near[@]}"
	reload_with ''
	sed s/add/del/ "$tmp/plan" | on edge ip -batch -
	wait_for is_like "$taken" "${near[@]}"

	# A link's subnet, whatever the routes say.
	printf 'address add %s dev to-origin noprefixroute\n' 203.0.113.2/24 \
		'2001:db8:9::2/64 nodad' >"$tmp/plan"
	on edge ip -batch "$tmp/plan"
	wait_for is_like "$direct" "${near[@]}"
	sed 's/ add / del /' "$tmp/plan" | on edge ip -batch -
	wait_for is_like "$taken" "${near[@]}"
}

test_plain_on_link_servers_see_the_client() {
	plain_network
	on_link_servers_see_the_client
}

test_on_link_servers_see_a_client_that_offers() {
	servers
	on client tpotctl set offer 80
	on_link_servers_see_the_client
	expect_counted edge taken pass_private
}

test_plain_the_longest_lists_fit() {
	local list

	plain_network
	list=$(printf 'fd00:%x::/33, ' {1..1022})
	agent edge "[intercept]\nclients = $list ${ip4[client]}, ${ip6[client]}
bypass = ${list%, }\nprivate = ${list%, }"
	gets "$taken" "${origin[@]}"
}

run_tests "$@"
