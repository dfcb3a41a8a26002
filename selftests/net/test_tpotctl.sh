#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# tpotctl, and libtpot under it, against the real module.
#
#   client -- core -- origin

guest_only=1
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

ctl() {
	on core tpotctl "$@"
}

# complaint COMMAND...: prints what it says, and fails unless it exits with 1
complaint() {
	local status=0

	"$@" 2>&1 || status=$?
	expect "the status of $*" "$status" 1
}

as_nobody() {
	on core timeout "$patience" \
		setpriv --reuid=65534 --regid=65534 --clear-groups tpotctl "$@"
}

test_keys_are_set_shown_and_cleared() {
	topology core-origin
	ctl set offer 80,8000-8099 443 gateway 192.0.2.0/24, 2001:db8:1::/48 \
		mark 0x1050 ports 80 listener 3129 invisible on udp-port 7000 \
		address "${ip4[core]}" "${ip6[core]}" peers 0.0.0.0/0 bypass ::/0 \
		private 10.20.0.0/16
	expect "the settings" "$(ctl)" "module: loaded
  offer: 80, 443, 8000-8099
  gateway: 192.0.2.0/24, 2001:db8:1::/48
  mark: 0x1050
  ports: 80
  listener: 3129
  address: ${ip4[core]}, ${ip6[core]}
  peers: 0.0.0.0/0
  bypass: ::/0
  private: 10.20.0.0/16
  invisible: on
  udp-port: 7000
  flows: 0

agent: not running"
	expect "another namespace" "$(on origin tpotctl)" '*nothing is set*'

	ctl set gateway none mark none ports none listener none address none \
		peers none bypass none private none invisible off udp-port none offer 81
	expect "the JSON" "$(ctl -j show)" \
		'{"module": {"offer": \["81"\], "flows": 0, "paths": \[\]}}'
}

test_the_longest_lists_fit() {
	local prefixes

	topology core-origin
	prefixes=$(printf 'fd00:%x::/32, ' {1..1024})
	ctl set gateway "$prefixes" peers "$prefixes" bypass "$prefixes" \
		private "$prefixes"
	expect "the lists" "$(ctl | grep -cF ": ${prefixes%, }")" 4
}

test_a_refusal_has_the_kernels_words_and_changes_nothing() {
	topology core-origin
	ctl set offer 80 udp-port 7000
	start core socat -u UDP4-RECV:7001 /dev/null
	wait_for on core grep -q ':1B59 ' /proc/net/udp
	expect "the error" "$(complaint ctl set offer 81 udp-port 7001)" \
		"*can't bind the tunnel's UDP port*"
	expect "the settings" "$(ctl)" $'*offer: 80\n  udp-port: 7000\n*'
}

test_anyone_may_look_but_only_root_may_touch() {
	local command

	topology core-origin
	ctl set offer 80
	expect "the settings" "$(as_nobody show)" '*offer: 80*'
	expect "the counters" "$(as_nobody stats --all)" '*offers *0  SYNs*'
	for command in 'set offer 81' tunnels paths monitor; do
		# shellcheck disable=SC2086
		expect "$command" "$(complaint as_nobody $command)" '*as root'
	done
}

look_at_flow() {
	local end='"source": "198.18.0.1:*", "origin": "198.18.0.3:80"'
	local rest='"proxy": "198.18.0.2", "encap": "ipip", "state": "open"'
	local counts='"nat": false, "age": *.*, "packets": [1-9]*, "bytes": [1-9]*'

	expect "the source's flow" "$(on client tpotctl -j tunnels)" \
		"\[{\"role\": \"source\", $end, $rest, $counts}]"
	expect "the proxy's flow" "$(ctl tunnels)" \
		"ROLE *BYTES?proxy  198.18.0.1:*  198.18.0.3:80  198.18.0.2  ipip *iB"
	expect "the path" "$(on client tpotctl -j paths)" \
		"\[{\"source\": \"198.18.0.1\", $rest, \"age\": *, \"rtt\": *}]"
	expect "show" "$(on client tpotctl)" \
		'*flows: 1*path: 198.18.0.1 to 198.18.0.2, ipip, open, * ms*'
}

test_a_live_flow_is_listed_counted_and_monitored() {
	topology client-core-origin
	proxy core
	on client tpotctl set offer 80
	expect "an empty list" "$(ctl -j tunnels)" '\[]'
	start core tpotctl -j monitor >"$tmp/events" 2>"$tmp/monitor.log"
	wait_for says "$tmp/monitor.log" listening

	transfer client "${ip4[origin]}" 1024 0 1 look_at_flow
	expect_served client "${ip6[origin]}" core
	wait_for says "$tmp/events" '"origin": "[2001:db8::3]:80"'
	expect "the first event" "$(head -n 1 "$tmp/events")" \
		'{"time": 1*.*, "reason": "taken", "source": "198.18.0.1:*"}'
	expect "the counters" "$(ctl stats)" '*  taken  * 2  SYNs handed*'
	refute grep -q pass_invisible <<<"$(ctl stats)"
}

has_heard_an_offer() {
	refute on client peer fetch "${ip4[core]}" 80 1 1 2>/dev/null
	says "$tmp/events" ' offers source=198.18.0.1:'
}

test_monitor_outlives_the_module_and_nothing_loads_it() {
	local command

	topology client-core
	start client tpotctl monitor >"$tmp/events" 2>"$tmp/monitor.log"
	wait_for says "$tmp/monitor.log" listening
	unload_module
	wait_for says "$tmp/monitor.log" unloaded

	for command in show stats tunnels monitor 'set offer 80'; do
		# shellcheck disable=SC2086
		expect "$command" "$(complaint ctl $command)" "*'modprobe tpot'*"
	done
	refute test -d /sys/module/tpot

	modprobe tpot
	on client tpotctl set offer 80
	wait_for has_heard_an_offer
}

run_tests "$@"
