#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Plain clients, which know nothing of TPOT, are intercepted by tpotd's
# nftables rules.
#
#   client --+-- edge --+-- origin
#   guest ---+   tpotd  +-- other
#   is not in "clients"

guest_only=1
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# network [MORE_SETTINGS]. Sets $edge to the agent's process.
network() {
	topology client-edge-origin guest-edge-other
	web_server origin
	echo genuine >"$tmp/www/page"
	start_edge "$@"
}

start_edge() {
	agent edge "[intercept]\nclients = ${ip4[client]}, ${ip6[client]}\n${1:-}"
	edge=$pid
}

# get NODE URL [OPTION...]: prints the body, and then any Cache-Status
get() {
	on "$1" curl -qsS -m "$patience" --noproxy '*' \
		-w '%header{cache-status}' "${@:2}"
}

# fetch_both NODE: over both families
fetch_both() {
	get "$1" "http://${ip4[origin]}/page" "http://[${ip6[origin]}]/page"
}

is_taken() {
	[[ $(fetch_both client) == genuine?edge\;*genuine?edge\;* ]]
}

goes_around() {
	[[ $(fetch_both "$1") == genuine?genuine ]]
}

has_switch() {
	[[ $(on edge nft list set inet tpot "$1") == *elements* ]]
}

has_lapsed() {
	! has_switch alive
}

our_rules() {
	{ on edge ip rule && on edge ip -6 rule; } | grep -c '^10[012]:' || true
}

test_without_the_module_and_when_it_comes() {
	unload_module
	network
	is_taken
	expect "the second fetch" "$(fetch_both client)" '*edge; hit*edge; hit*'
	goes_around guest
	refute test -d /sys/module/tpot

	modprobe tpot
	wait_for has_switch module
	on client tpotctl set offer 80
	is_taken
	expect "SYNs that the module took" "$(counter edge taken)" 2
}

test_ipv4_is_taken_where_ipv6_is_switched_off() {
	topology client-edge-origin
	web_server origin
	echo genuine >"$tmp/www/page"
	on edge sysctl -qw net.ipv6.conf.all.disable_ipv6=1
	start_edge
	expect "the page" "$(get client "http://${ip4[origin]}/page")" 'genuine?edge;*'
}

test_only_what_is_configured_is_taken() {
	network "bypass = 198.18.0.3"
	expect "the bypassed family, then the other" "$(fetch_both client)" \
		'genuine?genuine?edge;*'
	serve origin 81
	serve edge 80
	expect_served client "${ip4[edge]}" edge
	expect_served client "${ip6[edge]}" edge
	on client peer fetch "${ip6[origin]}" 81 1 1
	expect "connections that the agent took" \
		"$(on edge ss -Htna 'sport = 81')" ''
}

test_a_killed_agent_leaves_no_trap_and_the_next_tidies_up() {
	network
	is_taken
	stop "$edge"
	expect "the ruleset" "$(on edge nft list ruleset)" ''
	goes_around client

	start_edge
	is_taken
	expect "routing rules" "$(our_rules)" 6
	on edge nft flush ruleset
	on edge ip rule del pref 101
	wait_for is_taken
	kill "$edge"
	wait_for is_gone "$edge"
	expect "routing rules" "$(our_rules)" 0
	expect "routes" "$(on edge ip route show table all | grep -c 4178)" 0
}

stop_and_continue() {
	kill -STOP "$edge"
	wait_for has_lapsed
	goes_around client
	kill -CONT "$edge"
}

resume() {
	kill -CONT "$edge"
	wait_for is_taken
}

# The agent relays these transfers, since they are not HTTP.
test_connections_stay_on_their_side_of_a_stopped_agent() {
	network
	serve other 80
	transfer client "${ip4[other]}" 1024 1024 1 stop_and_continue
	wait_for is_taken

	kill -STOP "$edge"
	wait_for has_lapsed
	transfer client "${ip6[other]}" 1024 1024 1 resume
}

# has_socket QUEUED: a taken connection holds that many unread bytes
has_socket() {
	[[ $(on edge ss -Htn 'sport = 80') == ESTAB\ *$1\ * ]]
}

test_new_rules_keep_the_connections_of_a_port_that_they_drop() {
	local idler

	topology client-edge-origin
	serve origin 80
	start edge idler "${ip4[client]}"
	idler=$pid
	wait_for has_switch alive
	touch "$tmp/input"
	start client socat -u "$tmp/input,ignoreeof" "TCP:${ip4[origin]}:80"
	wait_for has_socket 0

	kill -USR2 "$idler"
	wait_for has_dropped_port_80
	expect_served client "${ip4[origin]}" origin
	printf 1234567 >>"$tmp/input"
	wait_for has_socket 7
}

has_dropped_port_80() {
	[[ $(on edge nft list set inet tpot ports) == *'{ 81 }'* ]]
}

test_strict_kernel_settings_cookies_and_a_small_mtu() {
	topology client-box-edge-origin
	web_server origin
	echo genuine >"$tmp/www/page"
	start_edge
	on edge sysctl -qw net.ipv4.conf.all.rp_filter=1 \
		net.ipv4.conf.all.src_valid_mark=1 net.ipv4.tcp_fwmark_accept=1 \
		net.ipv4.fwmark_reflect=1 net.ipv6.fwmark_reflect=1
	is_taken
	on edge sysctl -qw net.ipv4.tcp_syncookies=2
	is_taken
	has_switch cookies4
	has_switch cookies6

	# The box sends its ICMP errors to the origin's address.
	on edge sysctl -qw net.ipv4.conf.all.rp_filter=0
	on box ip link set to-client mtu 1280
	head -c 100000 /dev/urandom >"$tmp/www/big"
	get client -o "$tmp/4" "http://${ip4[origin]}/big" \
		-o "$tmp/6" "http://[${ip6[origin]}]/big"
	cmp "$tmp/4" "$tmp/www/big"
	cmp "$tmp/6" "$tmp/www/big"
}

connect() {
	on client timeout "$patience" bash -c ": </dev/tcp/${ip4[origin]}/80"
}

test_a_full_accept_queue_and_a_missing_listener_fail_open() {
	topology client-edge-origin
	serve origin 80
	on edge sysctl -qw net.core.somaxconn=1
	start edge idler "${ip4[client]}" >"$tmp/idler.log" 2>&1
	wait_for has_switch alive
	connect
	connect
	wait_for says "$tmp/idler.log" 'accept queue is full'
	expect_served client "${ip4[origin]}" origin

	kill -USR1 "$pid"
	wait_for has_switch alive
	expect_served client "${ip4[origin]}" origin
}

test_a_server_that_speaks_first_is_relayed() {
	network
	start other socat TCP4-LISTEN:80,fork SYSTEM:"echo from \$SOCAT_PEERADDR; cat"
	wait_for is_listening other 80
	# shellcheck disable=SC2016
	expect "the dialogue" "$(on client timeout "$patience" bash -c '
		exec 3<>"/dev/tcp/$0/80"
		read -ru 3 greeting && echo EHLO >&3 && read -ru 3 reply
		echo "$greeting $reply"' "${ip4[other]}")" "from ${ip4[edge]} EHLO"
}

# To the agent, a forged Host and a client with other DNS look the same.
test_a_host_at_another_address_is_served_but_not_shared() {
	cp /etc/hosts "$tmp/hosts"
	defer cp "$tmp/hosts" /etc/hosts
	echo "198.18.0.3 site.example" >>/etc/hosts
	network
	printf '%s\r\n' 'HTTP/1.1 200 OK' 'Cache-Control: max-age=3600' \
		'Content-Length: 6' '' >"$tmp/forged"
	start other socat TCP4-LISTEN:80,fork \
		SYSTEM:"head -n 1 >/dev/null; cat $tmp/forged; printf forged; cat >/dev/null"
	wait_for is_listening other 80

	expect "the other address's page" \
		"$(get client -H 'Host: site.example' "http://${ip4[other]}/page")" \
		'forgededge;*'
	expect "the site's page" \
		"$(get client http://site.example/page http://site.example/page)" \
		'genuine?edge; fwd*genuine?edge; hit*'
}

# The forger confirms any copy that it is asked about.
test_a_server_of_the_clients_own_unlocks_no_copy() {
	local page forge

	cp /etc/hosts "$tmp/hosts"
	defer cp "$tmp/hosts" /etc/hosts
	echo "198.18.0.3 site.example" >>/etc/hosts
	topology client-edge-origin guest-edge-other
	web_server origin 80 'location /account { expires off; }'
	echo "a user's" >"$tmp/www/account"
	echo shared >"$tmp/www/page"
	agent edge "[intercept]\nclients = ${ip4[client]}, ${ip4[guest]}"
	cat >"$tmp/forger" <<-'EOF'
		answer='200 OK\r\nContent-Length: 6\r\nConnection: close\r\n\r\nforged'
		while read -r line && [ ${#line} -gt 1 ]; do
			[[ ${line,,} != if-* ]] || answer='304 Not Modified\r\n\r\n'
		done
		printf "HTTP/1.1 $answer"
	EOF
	start other socat TCP4-LISTEN:80,fork SYSTEM:"bash $tmp/forger"
	wait_for is_listening other 80

	get client -b user=1 http://site.example/account
	expect "the shared page" \
		"$(get client http://site.example/page http://site.example/page)" \
		'shared?edge; fwd*shared?edge; hit*'
	filter edge forward "ip saddr ${ip4[guest]} ip daddr ${ip4[origin]} reject"
	forge=(get guest -H 'Host: site.example')
	expect "the guest's pages" \
		"$("${forge[@]}" "http://${ip4[other]}/account") $("${forge[@]}" "http://${ip4[other]}/page")" \
		'forgededge; fwd* forgededge; fwd*'
	refute get guest http://site.example/page

	# Nor does a copy that was fetched with no cookie.
	get client http://site.example/account
	page=$("${forge[@]}" "http://${ip4[other]}/account")
	expect "the guest's page" "$page" 'forgededge; fwd*'
}

test_a_request_to_the_agents_own_port_gets_one_error() {
	local listener

	network '[proxy]\nlisten = 127.0.0.1:3128'
	listener=$(on edge nft list chain inet tpot syn | grep -o '127.0.0.1:[0-9]*')
	expect "the status" "$(get edge -o /dev/null -w '%{http_code}' \
		"http://$listener/")" '[45]??'
	expect "the status by proxy" "$(get edge -o /dev/null -w '%{http_code}' \
		--noproxy '' -x 127.0.0.1:3128 http://127.0.0.1:3128/)" '[45]??'
	(($(on edge ss -Htna | wc -l) < 20)) || fail "the request looped"
	is_taken
}

second_connection() {
	expect "the second server" "$(on client peer fetch -w "$patience" \
		-p 40000 "${ip4[other]}" 80 64 64)" 'done other'
}

test_one_client_port_reaches_two_origins_under_conntrack() {
	topology client-edge-origin edge-other
	serve origin 80
	serve other 80
	filter edge prerouting 'ct state invalid drop'
	filter edge output 'ct state invalid drop'
	on client sysctl -qw net.ipv4.ip_local_port_range='40000 40000'
	start_edge
	transfer client "${ip4[origin]}" 1024 64 1 second_connection
}

test_a_bridge_works_or_doctor_names_the_setting() {
	modprobe br_netfilter
	defer rmmod br_netfilter
	network
	on edge sysctl -qw net.bridge.bridge-nf-call-iptables=0 \
		net.bridge.bridge-nf-call-ip6tables=0
	on edge ip -batch - <<-EOF
		link add br0 address 2:0:0:0:0:2 up type bridge
		address flush dev to-client
		link set to-client master br0
		address add 198.19.0.2/24 dev br0
		route replace ${ip4[client]} via 198.19.0.1 dev br0
	EOF
	expect "the page" "$(get client "http://${ip4[origin]}/page")" '*edge;*'

	on edge sysctl -qw net.bridge.bridge-nf-call-iptables=1
	expect "the page" "$(get client "http://${ip4[origin]}/page")" '*edge;*'
	on edge sysctl -qw net.ipv4.tcp_syncookies=2
	refute get client -m 3 "http://${ip4[origin]}/page"
	expect "doctor's report" "$(on edge tpotctl doctor)" \
		'*warning: bridge-nf-call-iptables is on*'
}

# The module's half-open socket must not catch the SYN that withdraws its offer.
test_a_source_with_no_tunnel_falls_back_past_the_rules() {
	network
	filter edge input 'meta l4proto { 4, 41, udp } drop'
	on client tpotctl set offer 80
	on guest tpotctl set offer 80
	on edge tpotctl set peers "${ip4[client]},${ip4[guest]},2001:db8::/32"
	is_taken
	goes_around guest
	expect_counted client plain_no_tunnel
	expect_counted guest plain_no_tunnel
}

run_tests "$@"
