#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A published site, three agents deep, while the network is cut and routes move.
# No agent is told of another, and nginx says that everything lasts for an hour.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"

spread='[spread]\nlease = 3s\nreopen = 1s\nmechanism = invalidate'

published_chain() {
	topology client-edge-router-core-origin router-alt-origin
	web_server origin 8080
	agent origin "[site *]\nbackend = 127.0.0.1:8080\npublish = yes\n$spread"
	agent core "[intercept]\n$spread"
	agent router "[intercept]\n$spread"
	agent edge "[intercept]\nclients = ${ip4[client]}\n$spread"
	url=http://${ip4[origin]}/page version=0
	change
	wait_for is_covered
}

ctl() {
	tpotctl -s "$tmp/$1.sock" "${@:2}"
}

# Neither the size nor the time changes, so nginx's ETag does not.
change() {
	printf '%04d' $((++version)) >"$tmp/www/page"
	touch -d @1000000000 "$tmp/www/page"
	ctl origin publish --wait "$url" >/dev/null
}

# No answer is no mistake; an old one ends the test.
is_served() {
	rm -f "$tmp/body"
	get client "$url" -m 2 2>/dev/null
	[ -s "$tmp/body" ] || return
	expect "the version" "$((10#$(<"$tmp/body")))" "$version"
}

is_covered() {
	is_served && [[ $caches == *'edge; hit; detail=I' ]]
}

has_child() {
	[[ $(ctl "$1" subscriptions) == *child*open*' 1 subscribed'* ]]
}

has_no_child() {
	[[ $(ctl "$1" subscriptions) != *child*' 1 subscribed'* ]]
}

test_agents_that_found_each_other_subscribe() {
	published_chain
	expect "the path" "$(ctl edge path "$url" | awk '{ printf "%s ", $2 }')" \
		'edge router core origin http*'
	expect "the edge's place" "$(ctl edge subscriptions)" '*3 hops from*'
	change
	wait_for is_covered
	expect "the backend's requests" "$(origin_saw 'GET /page')" 2
}

# cut_off NODE RULE
cut_off() {
	filter "$1" input "$2 drop"
	change
	is_served || true
	unfilter "$1"
	wait_for is_covered
}

test_partitions_at_each_tier() {
	published_chain
	cut_off core 'iifname to-origin'
	cut_off router 'iifname to-core'
	cut_off edge 'iifname to-router'
	cut_off core 'iifname to-router'
}

test_route_change_brings_a_new_parent() {
	published_chain
	agent alt "[intercept]\n$spread"
	avoid_core
	for _ in 1 2 3; do
		change
		wait_for is_covered
	done
	wait_for has_child alt
	wait_for has_no_child core
	change
	wait_for is_covered
	expect "channels dropped without a goodbye" \
		"$(ctl core stats | grep -c channels_lost || true)" 0
}

run_tests "$@"
