#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The site of published.sh, over plain HTTP.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"
# shellcheck source=selftests/net/published.sh
source "$here/published.sh"

published_chain() {
	topology client-edge-router-core-origin router-alt-origin
	web_server origin 8080
	agent origin "[site *]\nbackend = 127.0.0.1:8080\npublish = yes\n$spread"
	agent core "[intercept]\n$spread"
	agent router "[intercept]\n$spread"
	agent edge "[intercept]\nclients = ${ip4[client]}\n$spread"
	url=http://${ip4[origin]}/page
	publish_first
}

test_agents_that_found_each_other_subscribe() {
	published_chain
	check_subscriptions
}

test_partitions_at_each_tier() {
	published_chain
	cut_off_each_tier
}

test_route_change_brings_a_new_parent() {
	published_chain
	agent alt "[intercept]\n$spread"
	move_to_alt
}

run_tests "$@"
