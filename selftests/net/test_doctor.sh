#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# tpotctl doctor finds each fault, and the fix that it names cures it.
#
#   client -- core -- origin

guest_only=1
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

node=core

# finds STATUS FINDING: a glob for the first. Sets $fix to its remedy.
finds() {
	local report status=0

	report=$(on "$node" tpotctl doctor) || status=$?
	expect "the report" "$report" "$1: $2"$'\n  fix: *'
	expect "the exit status" "$status" "$([ "$1" = broken ] && echo 1 || echo 0)"
	fix=${report#*fix: }
	fix=${fix%%$'\n'*}
	fix=${fix%%, *}
}

is_healthy() {
	expect "the report" "$(on "$node" tpotctl doctor)" \
		'* checks: 0 broken, 0 warnings'
}

# is_broken [FINDINGS]
is_broken() {
	[[ $(on "$node" tpotctl doctor) == *"checks: ${1:-1} broken"* ]]
}

apply_fix() {
	# shellcheck disable=SC2086
	on "$node" $fix >/dev/null
}

# cures STATUS FINDING
cures() {
	finds "$@"
	apply_fix
	is_healthy
}

healthy_proxy() {
	topology client-core-origin
	proxy core
	on client tpotctl set offer 80
	is_healthy
}

test_kernel_settings() {
	healthy_proxy
	on core sysctl -qw net.ipv4.ip_forward=0
	cures broken 'IPv4 forwarding is off*'
	on core sysctl -qw net.ipv6.conf.all.forwarding=0
	cures warning 'IPv6 forwarding is off*'
	on core sysctl -qw net.ipv4.tcp_syncookies=0
	cures warning 'SYN cookies are off*'
	on core sysctl -qw net.ipv4.conf.to-client.rp_filter=1
	cures warning 'rp_filter is strict on to-client:*'
	on core sysctl -qw net.ipv4.conf.all.src_valid_mark=1
	finds warning 'src_valid_mark is on for to-client, to-origin:*'
	expect "the JSON" "$(on core tpotctl -j doctor --all)" \
		'\[{"check": "module", "status": "ok"}, *{"check": "src_valid_mark", "status": "warning", "finding": "*", "fix": "*"}, *]'
}

test_module_settings() {
	healthy_proxy
	on core tpotctl set invisible on
	cures warning 'invisible is on*'
	on core tpotctl set address 198.18.9.9
	cures broken 'address 198.18.9.9 is not local*'
	on core tpotctl set address 198.19.0.2
	finds warning 'address 198.19.0.2 is on to-client, not on loopback*'
	on core tpotctl set address none
	on core ip address del "${ip6[core]}" dev lo
	on core ip address add fd00::2/64 dev to-client nodad
	finds warning 'there is no IPv6 address on loopback*'

	unload_module
	finds broken 'the tpot module is not loaded*'
}

test_listeners() {
	healthy_proxy
	on core tpotctl set listener none
	finds broken 'ports is set but listener is not*'
	on core tpotctl set listener 4000
	finds broken 'there is no listener on 127.0.0.1:4000*'
	serve core 4000
	finds broken 'the listener on 127.0.0.1:4000 is not transparent*'
}

closed_firewall() {
	on "$node" nft -f - <<<"flush ruleset
		table inet fw {
			chain services { $1; }
			chain input {
				type filter hook input priority 0; policy ${2:-drop}
				iif lo accept
				ct state established,related accept
				ct state invalid drop
				meta l4proto { icmp, ipv6-icmp } accept
				jump services
			}
		}"
}

test_the_fixes_open_a_closed_firewall() {
	healthy_proxy
	closed_firewall 'tcp dport { 22, 443 } accept'
	finds broken 'the input chain inet fw input drops *protocol 4 over IPv4*'
	on core tpotctl doctor >"$tmp/report" || true
	sed -n 's/^  fix: nft //p' "$tmp/report" | on core nft -f -
	is_healthy
	expect_served client "${ip4[origin]}" core
	expect_served client "${ip6[origin]}" core
	on core nft add rule inet fw services reject with tcp reset
	serve core 80
	expect "a visit to the router's own port" \
		"$(on client peer fetch "${ip4[core]}" 80 1 1 2>&1 || true)" '*refused'

	# A source hears only replies, so the same firewall does it no harm.
	node=client
	closed_firewall 'tcp dport 22 accept'
	is_healthy
	expect_served client "${ip4[origin]}" core
}

test_firewall_rules_are_followed() {
	local tunnels='meta l4proto { 4, 41 } accept; udp dport 5000-6000 accept'

	healthy_proxy
	closed_firewall "$tunnels; tcp dport { 22, 70-90 } accept"
	is_healthy
	closed_firewall "$tunnels; iifname to-client accept"
	finds warning '* may drop taken connections to port 80 over IPv4*'
	closed_firewall "$tunnels; reject" accept
	cures broken '* drops taken connections to port 80 over IPv4*'
	closed_firewall 'ip saddr 192.0.2.1 drop' accept
	is_healthy
	closed_firewall 'udp dport 5450 drop' accept
	cures warning '* drops *UDP port 5450 over IPv4*'

	on core nft flush ruleset
	on core iptables-nft-restore <<-EOF
		*filter
		:INPUT DROP
		-A INPUT -m conntrack --ctstate ESTABLISHED -j ACCEPT
		-A INPUT -p udp --dport 5450 -m comment --comment tunnel -j ACCEPT
		-A INPUT -p tcp --dport 80 -j ACCEPT
		COMMIT
	EOF
	cures warning 'the input chain ip filter INPUT drops *protocol 4 *'
}

test_output_chains() {
	healthy_proxy
	filter core output 'oif lo accept; ct state established accept; drop'
	cures broken "the output chain * drops the agent's own connections to port 80 *"
	unfilter core
	filter core output 'ct state new accept; drop'
	cures broken "the output chain * drops the agent's replies *"
}

test_chains_that_come_after_a_connection_is_taken() {
	healthy_proxy
	filter core forward 'ip daddr 192.0.2.1 drop' 2147483646
	masquerade core origin
	is_healthy
	unfilter core
	filter core forward 'ip daddr 192.0.2.1 drop' 2147483647
	finds broken 'the forward chain inet test forward comes after*'
	unfilter core
	filter core postrouting 'ip daddr 192.0.2.1 drop'
	finds warning 'the postrouting chain inet test postrouting comes after*'
}

test_a_cut_path() {
	healthy_proxy
	node=client
	serve origin 80
	filter core input 'meta l4proto { 4, udp } drop'
	expect_served client "${ip4[origin]}" origin
	wait_for is_broken
	finds broken "the path to the proxy ${ip4[core]} is cut*"
}

test_an_agent_with_plain_clients() {
	topology client-core-origin
	agent core "[intercept]\nclients = ${ip4[client]}"
	is_healthy
	on core ip rule add pref 50 from "${ip4[client]}" lookup main
	finds warning 'routing rule 50 comes before*'
	on core ip rule del pref 50
	on core ip rule add pref 50 fwmark 7 lookup main
	closed_firewall 'meta l4proto { 4, 41, udp } accept; meta mark 0 accept'
	is_healthy
	on core nft insert rule inet fw input iif lo drop
	cures broken "the input chain * drops plain clients' connections*"
	filter core output 'ct state { new, established } accept; drop'
	cures broken "the output chain * drops plain clients' connections*"

	kill -STOP "$pid"
	wait_for is_broken 2
	finds broken "the agent's heartbeat is overdue*stopped renewing*"
}

run_tests "$@"
