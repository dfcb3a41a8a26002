#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The module beside the kernel's own tunnel and tproxy, in one guest.
# Usage: module.sh [tunnel] [forward] [setup] [flows]
# It fails if a row misses its target.
#
#   source -- router -- proxy -- origin
#
# The guest has one processor, and its clock advances a nanosecond for each
# instruction. So every figure counts all nodes' instructions, and hardly varies.

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/../net/lib.sh"

ROUNDS=3
patience=600

# row NAME UNIT OURS THEIRS OTHER TARGET: the ratio is theirs over ours
row() {
	awk -v name="$1" -v unit="$2" -v ours="$3" -v theirs="$4" -v other="$5" \
		-v target="$6" 'BEGIN {
		ratio = theirs / ours
		printf "%-34s %9d %9d %-14s %-14s %5.3f %5.2f %s\n", name, ours,
			theirs, other, unit, ratio, target,
			(ratio >= target ? "met" : "MISSED")
		exit ratio < target }' || touch "$missed"
}

# median COMMAND...: of the numbers that it prints
median() {
	local round

	for ((round = 0; round < ROUNDS; round++)); do
		"$@"
	done | sort -n | sed -n "$((ROUNDS / 2 + 1))p"
}

# Nanoseconds, and so instructions, for which the processor has not been idle.
busy() {
	awk '$1 == "now" { now = $3 } $1 == ".idle_sleeptime" { idle = $3; exit }
		END { printf "%.0f\n", now - idle }' /proc/timer_list
}

# cost COMMAND...: its instructions
cost() {
	local before

	before=$(busy)
	"$@" >"$tmp/result"
	echo $(($(busy) - before))
}

move() {
	on source peer fetch "$1" 80 $(($2 * $4 * 1024)) $(($3 * $4 * 1024))
}

# per_mib ADDRESS DOWN UP: from the difference of a long transfer and a short one
per_mib() {
	local short long

	short=$(cost move "$@" 2)
	long=$(cost move "$@" $((2 + mib)))
	expect "the server" "$(<"$tmp/result")" "done $server"
	echo $(((long - short) / mib))
}

line() {
	topology source-router-proxy-origin
	server=proxy
}

ipip_tunnel() {
	ip -n "$(netns "$1")" -batch - <<-EOF
		link add ipip up type ipip local ${ip4[$1]} remote ${ip4[$2]}
		address add 192.0.2.${node_number[$1]}/24 dev ipip
	EOF
}

compare_tunnels() {
	row "download, $1" instr/MiB "$(median per_mib "${ip4[origin]}" 1 0)" \
		"$(median per_mib 192.0.2.3 1 0)" ipip.ko 0.9
	row "upload, $1" instr/MiB "$(median per_mib "${ip4[origin]}" 0 1)" \
		"$(median per_mib 192.0.2.3 0 1)" ipip.ko 0.9
}

# Each segment then passes the tunnel alone: the worst case for both.
one_segment_at_a_time() {
	local node device

	for node in source proxy; do
		for device in to-router ipip; do
			[ -z "$(ip -n "$(netns $node)" link show "$device" 2>/dev/null)" ] ||
				ip -n "$(netns $node)" link set "$device" gso_max_segs 1
		done
	done
}

bench_tunnel() {
	line
	modprobe ipip
	ipip_tunnel source proxy
	ipip_tunnel proxy source
	serve proxy 80
	proxy proxy
	on source tpotctl set offer 80
	mib=128
	compare_tunnels offloaded
	one_segment_at_a_time
	mib=12
	compare_tunnels "single segments"
}

# forwarding NAME SETTING...: with and without those settings on "proxy"
forwarding() {
	local without ROUNDS=7

	on proxy tpotctl set ports none mark none gateway none offer none
	without=$(median per_mib "${ip4[origin]}" 0 1)
	on proxy tpotctl set "${@:2}"
	row "forwarding, $1" instr/MiB "$(median per_mib "${ip4[origin]}" 0 1)" \
		"$without" "no module" 0.97
}

bench_forward() {
	topology source-proxy-origin
	serve origin 80
	server=origin mib=12
	ip -n "$(netns source)" link set to-proxy gso_max_segs 1
	forwarding "other port" ports 81 listener 3129 mark 80
	forwarding "our port, no offer" ports 80 listener 3129 mark 80
	forwarding "at a gateway" offer 81 gateway "${ip4[source]}"
}

echo_server() {
	start proxy flood echo 3129 >"$tmp/echo.log"
	wait_for says "$tmp/echo.log" ready
}

use_tpot() {
	on proxy tpotctl set ports 80 listener 3129
	on source tpotctl set offer 80
}

bench_setup() {
	local ours held

	line
	echo_server
	use_tpot
	on source flood connect 1 "${ip4[origin]}" >/dev/null
	held=$(counter source answers_held)
	ours=$(median on source flood connect 1000 "${ip4[origin]}")
	expect "connections that waited for a probe" \
		"$(counter source answers_held)" "$held"
	expect "flows" "$(counter proxy flows_opened)" $((ROUNDS * 1000 + 1))

	unload_module
	plain_tproxy proxy 3129
	row "connect, one byte, close" instr/conn "$ours" \
		"$(median on source flood connect 1000 "${ip4[origin]}")" \
		"nft tproxy" 0.9
}

trips() {
	echo 10000 >&"$to"
	read -r -u "$from" each
	echo "$each"
}

# hold COUNT FIRST: sets $each for a round trip among that many more flows
hold() {
	local ready

	coproc on source flood hold "$1" "$2" "${ip4[origin]}"
	exec {from}<&"${COPROC[0]}" {to}>&"${COPROC[1]}"
	read -r -u "$from" ready
	expect "the client" "$ready" ready
	each=$(median trips)
}

bench_flows() {
	local few flows slab buckets

	ulimit -n 200000
	line
	ip -n "$(netns source)" -batch - <<<"$(printf \
		'address add 192.0.2.%d dev lo\n' {1..6})"
	ip -n "$(netns router)" -batch - <<<"route add 192.0.2.0/24 $(via4 router source)"
	ip -n "$(netns proxy)" -batch - <<<"route add 192.0.2.0/24 $(via4 proxy router)"
	echo_server
	use_tpot

	hold 100 192.0.2.1 2>/dev/null
	few=$each
	hold 99900 192.0.2.2 2>/dev/null
	expect "flows" "$(counter proxy flows_opened)" 100000
	row "round trip among 100,000 flows" instr/trip "$each" "$few" \
		"100 flows" 0.91

	# Both nodes' flows are in the slab, and each has a table of 8-byte buckets.
	flows=200000 buckets=$((2 * 262144 * 8))
	slab=$(($(cut -d' ' -f1 /sys/kernel/slab/tpot_flow/slabs) *
		(4096 << $(</sys/kernel/slab/tpot_flow/order))))
	row "memory" bytes/flow $(((slab + buckets) / flows)) 256 "the limit" 1
}

if [ -z "${TPOT_GUEST:-}" ]; then
	exec "$top/selftests/guest/run" -i -m 4G -t 1800 -k "${TPOT_KERNEL:-6.12}" \
		"$(realpath "$0")" "$@"
fi

echo "Linux $(uname -r), emulated. Trust the ratios only: the counts are of"
echo "instructions, and say nothing of caches or of a real machine's speed."
printf '\n%-34s %9s %9s %-14s %-14s %5s %5s\n' '' tpot other '' '' ratio goal
missed=$(mktemp -d)/missed
(($#)) || set -- tunnel forward setup flows
for name; do
	sandbox "bench_$name"
	status=$?
	((status == 0)) || exit "$status"
done
[ ! -e "$missed" ]
