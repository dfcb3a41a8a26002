#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Settings, namespaces and the module itself coming and going under traffic. The
# kernel's log must stay clean. diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"
guest_only=1

rounds=${TPOT_ROUNDS:-3}

# Long transfers and short connections, from everyone, for a minute at most.
start_traffic() {
	local node address

	for node in source host; do
		for address in "${origin[@]}"; do
			start "$node" peer fetch -w 60 "$address" 80 999999 999999 2>/dev/null
		done
	done
	# shellcheck disable=SC2016
	start host bash -c 'while ((SECONDS < 60)); do
		peer fetch -w 2 "$0" 80 1 1; done' "${origin[0]}" >/dev/null 2>&1
}

start_flows() {
	start_traffic
	wait_for has_counted proxy flows_opened 5
}

# Debian's 6.1 can't list hooks. The tunnel's socket comes and goes with them.
has_hooks() {
	if modprobe -q nfnetlink_hook; then
		[[ $(on "$1" nft list hooks) == *'[tpot]'* ]]
	else
		[ -n "$(on "$1" ss -Hlun)" ]
	fi
}

has_no_hooks() {
	! has_hooks "$1"
}

test_no_hook_is_registered_with_nothing_set() {
	diamond
	has_hooks proxy
	has_no_hooks left
	on proxy tpotctl set ports none
	has_no_hooks proxy
	expect "its UDP sockets" "$(on proxy ss -Hlun)" ''
}

test_a_source_can_become_a_proxy_too() {
	diamond
	on proxy tpotctl set ports none
	on proxy tpotctl set offer 81
	through proxy
	everyone expect_served origin
	on proxy tpotctl set ports 80
	everyone expect_served proxy
}

clear_settings() {
	on source tpotctl set offer none gateway none
	on proxy tpotctl set ports none listener none
	through alt
}

test_flows_outlive_their_settings_and_then_the_hooks_go() {
	diamond
	across source "${origin[0]}" 2048 1 clear_settings
	wait_for has_no_hooks source
	wait_for has_no_hooks proxy
}

try_to_unload() {
	expect "rmmod's answer" "$(rmmod tpot 2>&1 || true)" '*is in use*'
}

test_module_stays_while_it_has_live_flows() {
	diamond
	across source "${origin[0]}" 512 1 try_to_unload
	unload_module
}

# The hooks see all of it, and make offers.
unload_under_traffic() {
	diamond
	through alt
	start_traffic
	wait_for has_counted source offers 5
	unload_module
	everyone expect_served origin
}

test_module_unloads_under_traffic() {
	for ((round = 0; round < rounds; round++)); do
		sandbox unload_under_traffic
	done
}

# The sandbox ends the programs and removes the nodes. No flow hears of that.
vanish_with_live_flows() {
	local node

	diamond
	start_flows
	for node in host source proxy; do
		filter "$node" output 'tcp flags & (fin | rst) != 0 drop'
	done
}

test_namespaces_vanish_with_live_flows() {
	for ((round = 0; round < rounds; round++)); do
		sandbox vanish_with_live_flows
	done
}

vanish_with_held_answers() {
	diamond
	filter left forward "$IPIP drop; $UDP drop"
	on left tc qdisc add dev to-proxy root netem delay 500ms
	start host peer fetch "${origin[0]}" 80 1 1 2>/dev/null
	wait_for has_counted source answers_held
	ip -n "$(netns source)" link delete to-left
}

test_device_and_namespace_vanish_while_an_answer_is_held() {
	sandbox vanish_with_held_answers
}

test_settings_change_under_traffic() {
	diamond
	start_flows
	for ((round = 0; round < rounds; round++)); do
		on proxy tpotctl set peers "198.18.0.0/$((16 + round % 8)),::/0" \
			ports "80,$((100 + round))" udp-port $((6000 + round))
		on source tpotctl set bypass "192.0.2.$((round % 256))" \
			udp-port $((6000 + round))
		on proxy tpotctl tunnels >/dev/null
	done
	everyone expect_served proxy
}

test_tracepoints_tell_the_story() {
	local tracing=/sys/kernel/tracing/instances/tpot

	diamond
	mkdir "$tracing"
	defer rmdir "$tracing"
	echo 1 >"$tracing/events/tpot/enable"
	expect_served source "${origin[0]}" proxy 1
	on left "$here/craft.py" strays "${ip4[left]}" "${ip4[proxy]}" "${origin[0]}"
	expect "the trace" "$(<"$tracing/trace")" "*tpot_event*reason=offers \
source=${ip4[source]}:* origin=${origin[0]}:80*tpot_wrap*peer=${ip4[proxy]} \
encap=ipip*tpot_unwrap*tpot_drop*reason=drop_syn*"
}

run_tests "$@"
