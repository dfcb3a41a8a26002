#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# shellcheck disable=SC2031 # each test has a $tmp of its own
# What tpotd does, and refuses to do, for clients on other hosts.
#
#   client ── edge ── origin
#              └───── rogue
#
# Every server that a request names is one that the test started.

guest_only=1 # it replaces /etc/hosts
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

open_proxy='[proxy]\nlisten = 0.0.0.0:3128\nconnect-ports = 80'
open_proxy+='\nclients = 198.18.0.0/15, 127.0.0.1'

# names LINE...: the only names that resolve
names() {
	local file

	printf '%s\n' "$@" >"$tmp/hosts"
	echo "nameserver 127.0.0.1" >"$tmp/resolv.conf"
	for file in hosts resolv.conf; do
		mount --bind "$tmp/$file" "/etc/$file"
		defer umount "/etc/$file"
	done
}

# site NODE: a web server whose /page holds the node's name
site() {
	local tmp=$tmp/$1

	mkdir "$tmp"
	web_server "$1"
	echo "$1" >"$tmp/www/page"
}

requests_at() {
	wc -l <"$tmp/$1/access"
}

# fetch NODE HOST: prints the status that the forward proxy gives for a page.
# The target goes as it is spelled here, which curl would otherwise tidy.
fetch() {
	local proxy=${ip4[edge]}

	[ "$1" != edge ] || proxy=127.0.0.1
	on "$1" curl -s -m "$patience" -o "$tmp/body" -w '%{http_code}' \
		-x "$proxy:3128" --request-target "http://$2/page" \
		-H "Host: $2" http://unused.test/ || true
}

# tunnel NODE HOST: prints the status of a CONNECT
tunnel() {
	on "$1" curl -s -m "$patience" -o "$tmp/body" -w '%{http_connect}' \
		-p -x "${ip4[edge]}:3128" "http://$2/page" || true
}

test_forward_proxy_is_closed_to_strangers_by_default() {
	topology client-edge-origin
	site origin
	agent edge '[proxy]\nlisten = 0.0.0.0:3128\nconnect-ports = 80'

	expect "a local client's status" "$(fetch edge "${ip4[origin]}")" 200
	expect "a stranger's status" "$(fetch client "${ip4[origin]}")" 403
	expect "a stranger's CONNECT" "$(tunnel client "${ip4[origin]}")" 403
	expect "requests at the origin" "$(requests_at origin)" 1
}

test_remote_client_cannot_reach_the_proxys_own_services() {
	local host

	topology client-edge-origin
	names "127.0.0.1 inside.test" "::1 inside6.test" "169.254.7.7 near.test"
	on edge ip address add 169.254.7.7 dev lo
	site edge
	site origin
	agent edge "$open_proxy"
	expect "the origin's status" "$(fetch client "${ip4[origin]}")" 200
	expect "the origin's CONNECT" "$(tunnel client "${ip4[origin]}")" 200

	for host in 127.0.0.1 127.9.9.9 0.0.0.0 '[::1]' '[::]' 169.254.7.7 \
		'[::ffff:127.0.0.1]' '[::ffff:169.254.7.7]' '[fe80::2]' \
		inside.test inside6.test near.test; do
		expect "the status for $host" "$(fetch client "$host")" 403
		expect "CONNECT to $host" "$(tunnel client "$host")" 403
	done
	for host in 2130706433 0x7f.1 127.1 localhost; do
		expect "the status for $host" "$(fetch client "$host")" '[45]0?'
	done
	expect "requests at the edge's server" "$(requests_at edge)" 0
}

test_remote_client_gets_nothing_that_a_local_one_left_behind() {
	local host

	topology client-edge
	names "127.0.0.1 inside.test"
	site edge
	agent edge "$open_proxy"

	# Each leaves a fresh copy and an idle connection.
	for host in 127.0.0.1 inside.test; do
		expect "a local client's status" "$(fetch edge "$host")" 200
		expect "a remote client's status" "$(fetch client "$host")" 403
	done
	expect "requests at the edge's server" "$(requests_at edge)" 2
}

test_name_that_does_not_resolve_is_a_502_that_says_so() {
	topology client-edge
	names
	agent edge "$open_proxy"

	expect "the status" "$(fetch client absent.test)" '50[24]'
	expect "the page" "$(<"$tmp/body")" '*@(resolve|DNS|name)*'
}

# without_family ipv4|ipv6: the origin ignores SYNs of that family
without_family() {
	topology client-edge-origin
	names "${ip4[origin]} both.test" "${ip6[origin]} both.test"
	site origin
	filter origin input "meta nfproto $1 tcp dport 80 drop"
	# No attempt can time out before the client gives up.
	agent edge "connect-timeout = 1h\n$open_proxy"

	expect "the status" "$(fetch client both.test)" 200
}

test_dead_ipv4_costs_only_a_delay() {
	without_family ipv4
}

test_dead_ipv6_costs_only_a_delay() {
	without_family ipv6
}

# intercepted ADDRESS: prints the page that the client gets there as site.test
intercepted() {
	on client curl -fsS -m "$patience" -H "Host: site.test" "http://$1/page"
}

test_forged_host_is_served_but_poisons_nothing() {
	local node

	topology client-edge-origin edge-rogue
	names "${ip4[origin]} site.test"
	site origin
	site rogue
	agent edge "[intercept]\nclients = ${ip4[client]}\n$open_proxy"

	for node in rogue rogue origin origin; do
		expect "the page at $node" "$(intercepted "${ip4[$node]}")" "$node"
	done
	expect "requests at the origin" "$(requests_at origin)" 1
	on client curl -fsS -o /dev/null -H "Host: site.test" \
		-H "Cache-Control: no-cache" -H 'If-None-Match: "0"' \
		"http://${ip4[rogue]}/page"
	expect "the proxy's status" "$(fetch client site.test)" 200
	expect "the proxy's page" "$(<"$tmp/body")" origin
}

# Greets with the address that it sees, and echoes a line.
greeter='
import socket
server = socket.create_server(("", 80))
while True:
    sock, peer = server.accept()
    with sock, sock.makefile("rb") as lines:
        sock.sendall(peer[0].encode() + b"\n")
        sock.sendall(lines.readline())'

test_other_protocols_on_an_intercepted_port_are_relayed() {
	local dial greeting

	topology client-edge-origin
	start origin python3 -ISc "$greeter"
	wait_for is_listening origin 80
	agent edge "[intercept]\nclients = ${ip4[client]}"
	dial="exec 3<>/dev/tcp/${ip4[origin]}/80"
	greeting=${ip4[edge]}

	expect "what a client that listens first hears" \
		"$(on client timeout "$patience" bash -c \
			"$dial; head -n 1 <&3; echo reply >&3; cat <&3")" \
		"$greeting"$'\n'reply
	expect "what a client that speaks first hears" \
		"$(on client timeout "$patience" bash -c \
			"$dial; echo SSH-2.0-test >&3; cat <&3")" \
		"$greeting"$'\n'SSH-2.0-test
}

run_tests "$@"
