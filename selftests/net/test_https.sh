#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# HTTPS through agents that were not told of each other, on chain.sh's network.

# shellcheck source=selftests/net/https.sh
source "$(dirname "$0")/https.sh"
# shellcheck source=selftests/net/published.sh
source "$here/published.sh"

protocols=(--http1.1 --http2)
# Each look for a nearer parent is a handshake, which is slow in an emulator.
spread='[spread]\nlease = 5s\nreopen = 4s\nmechanism = invalidate'

# captured LINK TEXT: was it on that link?
captured() {
	grep -qaF "$2" "$tmp/$1.pcap"
}

test_hierarchy_forms_and_no_link_shows_the_object() {
	local links=(client-edge edge-router client2-edge2 edge2-router router-core
		core-origin) link

	https_network client2-edge2-router
	https_agents edge2
	printf 'secret-body %d\n' {1..4000} >"$tmp/www/secret-name"
	echo public-body >"$tmp/www/public-name"
	for link in "${links[@]}"; do
		capture "${link%-*}" "to-${link#*-}" "$tmp/$link.pcap" -s 0
	done

	get client "https://$listed/secret-name" --http1.1
	expect "the caches" "$caches" 'core; fwd=*, edge; fwd=*'
	cmp "$tmp/body" "$tmp/www/secret-name"
	get client2 "https://$listed/secret-name" --http2
	expect "the caches" "$caches" 'core; hit*, edge2; fwd=*'
	cmp "$tmp/body" "$tmp/www/secret-name"
	expect "the origin's requests" "$(origin_saw secret-name)" 1

	# Each capture has all that came before, once it has this.
	get client "$url/public-name"
	get client2 "$url/public-name"
	for link in "${links[@]}"; do
		wait_for captured "$link" public-body
		captured "$link" "$listed"
		refute captured "$link" secret-
	done
}

offers() {
	[[ $(on router nft list table inet test) =~ packets\ ([0-9]+) ]]
	echo "${BASH_REMATCH[1]}"
}

test_spliced_connection_makes_no_offer() {
	https_network
	https_agents
	filter router forward "iifname to-edge tcp dport 443 $OFFER counter"
	expect "the issuer" "$(issuer_for client "$unlisted" "$tmp/origin-ca.pem")" \
		"$origin_ca"
	wait_for says "$tmp/access" "${ip4[edge]} GET /"
	expect "the offers" "$(offers)" 0
	issuer_for client "$listed" "$tmp/fleet/ca.pem"
	expect "the offers for a listed host" "$(offers)" '[1-9]*'
}

test_dead_agents_are_gone_around() {
	https_network
	https_agents
	echo hello | tee "$tmp/www/"{one,two,three} >/dev/null
	get client "https://$listed/one"
	expect "the caches" "$caches" 'core; fwd=*, edge; fwd=*'
	stop "$core"
	get client "https://$listed/two"
	expect "the caches" "$caches" 'edge; fwd=*'
	stop "$edge"
	get client "https://$listed/three" --cacert "$tmp/origin-ca.pem"
	expect "the body" "$(<"$tmp/body")" hello
	wait_for says "$tmp/access" "${ip4[client]} GET /three"
}

test_download_survives_a_route_change() {
	https_network
	https_agents
	new_file big 8192
	slow_core_link
	interrupted_download "https://$listed/big" "$tmp/body" avoid_core
	cmp "$tmp/body" "$tmp/www/big"
	wait_for says "$tmp/access" "${ip4[core]} GET /big"
}

# The publisher has only its site's certificate, so the core is a stranger to it.
published_chain() {
	local site="[site $listed]\nlisten-tls = 0.0.0.0:443"

	https_topology
	web_server origin 8080
	site+="\ncertificate = $tmp/origin.pem\ncertificate-key = $tmp/origin.key"
	agent origin "$site\nbackend = 127.0.0.1:8080\npublish = yes\n$spread"
	fleet_agent core --parent "[intercept]\n$spread"
	fleet_agent router --parent "[intercept]\n$spread"
	fleet_agent edge --decrypt "[intercept]\nclients = ${ip4[client]}\n$spread"
	url=https://$listed/page
	publish_first
}

test_agents_that_found_each_other_subscribe() {
	published_chain
	check_subscriptions
	expect "the edge's channel" "$(ctl edge subscriptions)" '*parent*over TLS*'
	expect "the second client's protocol" "$(on client curl -sS --noproxy '*' \
		--http2 -o /dev/null -w '%{http_version}' "$url")" 2
}

test_partitions_at_each_tier() {
	published_chain
	cut_off_each_tier
}

test_route_change_brings_a_new_parent() {
	published_chain
	fleet_agent alt --parent "[intercept]\n$spread"
	move_to_alt
}

run_tests "$@"
