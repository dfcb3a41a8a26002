#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Agents that find each other, between unmodified curl, apt and nginx. chain.sh
# draws the network.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"

test_three_agents_chain_and_the_origin_sees_one_request() {
	local base

	chain client2-edge2-router
	agent router '[intercept]'
	edge_agent edge2 client2
	for base in "$url" "$url6"; do
		: >"$tmp/access"
		get client "$base/small"
		expect "the first fetch" "$caches" 'core; fwd=*, router; fwd=*, edge; fwd=*'
		get client "$base/small"
		expect "the second" "$caches" '*edge; hit*'
		get client2 "$base/small"
		expect "another site's" "$caches" '*router; hit*, edge2; fwd=*'
		expect "the body" "$(<"$tmp/body")" hello
		expect "the origin's requests" "$(origin_saw small)" 1
	done
}

test_upstream_connections_are_reused() {
	chain
	for name in a b c; do
		new_file "$name" 1
		get client "$url/$name"
	done
	expect "connections to the core" "$(counter core taken)" 1
}

change_route_mid_download() {
	expect "the edge's tunnel" "$(tunnel_field edge proxy)" "${ip4[core]}"
	(($(tunnel_field edge bytes) < 12 << 20))
	avoid_core
	on core tc qdisc delete dev to-router root
}

test_16_mib_download_survives_a_route_change() {
	chain
	slow_core_link
	new_file big 16384
	interrupted_download "$url/big" "$tmp/body" change_route_mid_download
	cmp "$tmp/body" "$tmp/www/big"
	expect "the origin's clients" "$(cut -d' ' -f1 "$tmp/access" | sort -u)" \
		"${ip4[core]}"
}

test_16_mib_upload_survives_a_route_change() {
	chain
	new_file big 16384
	{
		head -c 4M
		wait_for has_counted core unwrapped 20
		avoid_core
		cat
	} <"$tmp/www/big" | get client "$url/put/copy" -T - -m $((patience * 4))
	cmp "$tmp/www/big" "$tmp/www/put/copy"
	expect "the origin's log" "$(<"$tmp/access")" "${ip4[core]} PUT /put/copy"
}

test_invisible_core_is_passed_by() {
	chain
	on core tpotctl set invisible on
	get client "$url/small"
	expect "the caches" "$caches" 'edge; fwd=*'
	expect "the origin's log" "$(<"$tmp/access")" "${ip4[edge]} GET /small"
}

test_host_behind_a_gateway_uses_the_core() {
	chain client2-edge2-router
	on edge2 tpotctl set offer 80 gateway "${ip4[client2]}"
	get client "$url/small"
	get client2 "$url/small"
	expect "the caches" "$caches" 'core; hit*'
}

expect_nothing_left() {
	expect "$1's rules" "$(on "$1" nft list ruleset)" ''
	expect "$1's module settings" "$(on "$1" tpotctl -j show)" \
		'!(*"@(listener|mark|heartbeat)": [1-9]*)'
}

test_new_connections_succeed_at_once_after_kill_9() {
	chain
	get client "$url/small"
	stop "$core"
	new_file a 1
	get client "$url/a"
	expect "the caches without the core" "$caches" 'edge; fwd=*'
	((ms < 1000))
	expect_nothing_left core

	stop "$edge"
	get client "$url/small"
	expect "the caches without either" "$caches" ''
	((ms < 1000))
	expect_nothing_left edge
	expect "the last client" "$(tail -n 1 "$tmp/access")" "${ip4[client]} *"
}

test_restarted_core_is_used_again() {
	chain
	get client "$url/small"
	stop "$core"
	agent core '[intercept]'
	new_file a 1
	get client "$url/a"
	expect "the caches" "$caches" 'core; fwd=*, edge; fwd=*'
}

test_operators_settings_return_when_the_agent_dies() {
	topology a-b
	on a tpotctl set ports 8080 bypass 192.0.2.1
	agent a '[intercept]\nports = 81'
	expect "the settings" "$(on a tpotctl)" '*ports*81*'
	stop "$pid"
	expect "the settings" "$(on a tpotctl)" '*ports*8080*192.0.2.1*'
}

# Its kernel still acknowledges, so only the heartbeat can tell.
test_connections_go_around_a_stopped_agent() {
	local stopped

	chain client2-edge2-router
	on edge2 tpotctl set offer 80
	get client "$url/small"
	new_file a 1

	kill -STOP "$core"
	stopped=$(milliseconds)
	start client curl -sf -m "$patience" -o "$tmp/pooled" "$url/a"
	wait_for goes_around
	((began - stopped < 3000))
	get edge2 "$url/small"
	expect "the caches" "$caches" ''
	wait_for cmp -s "$tmp/pooled" "$tmp/www/a"

	kill -CONT "$core"
	wait_for uses_core
}

goes_around() {
	began=$(milliseconds)
	on edge2 curl -sf -m 0.3 -o /dev/null "$url/small" ||
		has_counted core pass_stalled
}

uses_core() {
	get edge2 "$url/small"
	[[ $caches == core* ]]
}

make_repository() {
	local repo=$tmp/www/debian

	mkdir -p "$tmp/package/DEBIAN" "$repo"
	printf '%s\n' "Package: sample" "Version: 1" "Architecture: all" \
		"Maintainer: root <root@localhost>" "Description: sample" \
		>"$tmp/package/DEBIAN/control"
	head -c 300K /dev/urandom >"$tmp/package/data"
	dpkg-deb -Znone -b "$tmp/package" "$repo/sample_1_all.deb" >/dev/null
	(
		cd "$repo"
		apt-ftparchive packages . >Packages
		apt-ftparchive release . >"$tmp/Release"
		mv "$tmp/Release" .
	)
}

# apt_fetch NODE: updates and downloads, with a fresh state of its own
apt_fetch() {
	local root=$tmp/apt-$1

	mkdir -p "$root"/{etc/apt/{apt.conf.d,preferences.d},var/lib/{dpkg,apt/lists}}
	mkdir -p "$root/var/cache/apt/archives"
	touch "$root/var/lib/dpkg/status"
	echo "deb [trusted=yes] $url/debian ./" >"$root/etc/apt/sources.list"
	echo "Dir \"$root\"; APT::Sandbox::User root;" >"$root/apt.conf"
	(
		cd "$root"
		export APT_CONFIG=$root/apt.conf
		unset http_proxy
		on "$1" apt-get -qq --error-on=any update
		on "$1" apt-get -qq download sample
	)
	cmp "$root/sample_1_all.deb" "$tmp/www/debian/sample_1_all.deb"
}

test_apt_through_the_chain() {
	chain client2-edge2-router
	edge_agent edge2 client2
	make_repository
	apt_fetch client
	apt_fetch client2
	expect "the origin's clients" "$(cut -d' ' -f1 "$tmp/access" | sort -u)" \
		"${ip4[core]}"
	expect "requests for the package" "$(origin_saw '\.deb')" 1
}

run_tests "$@"
