#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# New connections go around an agent whose disk can't keep up, until it can.
#
#   client -- edge -- core -- origin
#                      |
#                   client2

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"

# comes_by NODE PATTERN: a new connection's answer names those caches
comes_by() {
	get "$1" "$url/small"
	# shellcheck disable=SC2053
	[[ $caches == $2 ]]
}

test_a_saturated_agent_takes_nothing_new_until_it_recovers() {
	topology client-edge-core-origin client2-core
	web_server origin
	url=http://${ip4[origin]}
	echo hello >"$tmp/www/small"
	LD_PRELOAD=$build/selftests/host.so SLOW_DISK=$tmp/slow agent core \
		"[intercept]\nclients = ${ip4[client2]}\nbypass = 192.0.2.1
[proxy]\nlisten = 127.0.0.1:3128
[cache]\ndirectory = $tmp/cache\ndisk = 64M"
	edge_agent edge client
	on edge tpotctl set offer 80
	on core tpotctl set bypass 192.0.2.7
	comes_by client 'core*edge*'
	comes_by edge 'core*'
	comes_by client2 'core*'

	touch "$tmp/slow"
	on core curl -sSf -x 127.0.0.1:3128 "$url/small?[1-300]" >/dev/null
	wait_for comes_by edge ''
	wait_for comes_by client2 ''
	expect_counted core pass_invisible
	expect "show" "$(on core tpotctl -s "$tmp/core.sock")" '*192.0.2.7*saturated: disk*'

	rm "$tmp/slow"
	wait_for comes_by edge 'core*'
	wait_for comes_by client2 'core*'
	expect "show" "$(on core tpotctl -s "$tmp/core.sock")" '*192.0.2.7*'
}

run_tests "$@"
