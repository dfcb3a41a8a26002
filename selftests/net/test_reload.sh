#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Reloading and watching an agent that intercepts, with the module and the rules.
#
#   plain ---+         +--- origin   port 80
#   guest ---+-- box --+
#   source --+  tpotd  +--- other    port 8080
#   makes offers
#
# The tests of monitoring use the network that chain.sh draws.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/chain.sh"

declare -A pipe

network() {
	local node

	topology plain-box-origin guest-box-other source-box
	web_server other 8080
	web_server origin
	echo hello >"$tmp/www/small"
	on source tpotctl set offer 80,8080
	# With small buffers, a download that is read must also cross the network.
	for node in plain source box; do
		on "$node" sysctl -qw net.ipv4.tcp_{r,w}mem='4096 65536 65536'
	done
	agent box ''
}

# reconfigure NODE CONFIG: keeps the lines that "agent" wrote
reconfigure() {
	sed -i '5,$d' "$tmp/$1.conf"
	printf '%b\n' "$2" >>"$tmp/$1.conf"
	on "$1" tpotctl -s "$tmp/$1.sock" reload
}

# Prints NODE:PORT for each new connection that the agent takes.
taken() {
	local node

	for node in plain guest source; do
		on "$node" curl -sSf --noproxy '*' -m "$patience" -o /dev/null -o /dev/null \
			-w "$node:%{remote_port} %header{cache-status}\n" \
			"http://${ip4[origin]}/small" "http://${ip4[other]}:8080/small"
	done | awk '/box;/ { print $1 } END { if (NR != 6) print "failures" }' | xargs
}

# begin_download NODE: which goes only as far as it is read
begin_download() {
	local fd

	new_file "$1" 5120
	mkfifo "$tmp/$1.pipe"
	start "$1" curl -sSf --noproxy '*' -m $((patience * 8)) -D "$tmp/$1.head" \
		-o "$tmp/$1.pipe" "http://${ip4[origin]}/$1"
	exec {fd}<"$tmp/$1.pipe"
	pipe[$1]=$fd
}

# read_downloads KIB
read_downloads() {
	local node

	for node in "${!pipe[@]}"; do
		head -c "$1K" <&"${pipe[$node]}" >"$tmp/part"
		expect "the next part of $node's download" "$(wc -c <"$tmp/part")" \
			$(($1 * 1024))
		cat "$tmp/part" >>"$tmp/$node.got"
	done
}

# step CONFIG TAKEN
step() {
	expect "the reload" "$(reconfigure box "$1")" reloaded
	expect "what is taken with '$1'" "$(taken)" "$2"
	read_downloads 512
}

test_downloads_carry_on_while_interception_is_changed() {
	local ours theirs node

	network
	ours="[intercept]\nclients = ${ip4[plain]}"
	theirs="[intercept]\nclients = ${ip4[guest]}\nports = 80, 8080"
	expect "what is taken at first" "$(taken)" ''
	step "$ours" 'plain:80 source:80'
	begin_download plain
	begin_download source
	read_downloads 512
	expect "the tunnels" "$(tunnel_field source proxy)" "*${ip4[box]}*"

	step "$ours\nports = 8080" 'plain:8080 source:8080'
	step "$theirs" 'guest:80 guest:8080 source:80 source:8080'
	step "$theirs\nbypass = ${ip4[origin]}" 'guest:8080 source:8080'
	step '[intercept]' 'source:80'
	step '' ''
	step "$ours" 'plain:80 source:80'

	refute reconfigure box '[intercept]\nports = 8080\nclients = nonsense'
	expect "what is taken after a bad file" "$(taken)" 'plain:80 source:80'
	step '' ''
	read_downloads 1024
	for node in plain source; do
		expect "$node's head" "$(<"$tmp/$node.head")" '*Cache-Status: box;*'
		cmp "$tmp/$node.got" "$tmp/www/$node"
	done
}

# restart_step CONFIG TAKEN
restart_step() {
	sed -i '5,$d' "$tmp/box.conf"
	printf '%b\n' "$1" >>"$tmp/box.conf"
	on box tpotctl -s "$tmp/box.sock" restart
	expect "what is taken with '$1'" "$(taken)" "$2"
	read_downloads 1024
}

test_restarts_cut_no_intercepted_or_tunnelled_download() {
	local ours node

	network
	ours="[intercept]\nclients = ${ip4[plain]}"
	reconfigure box "$ours"
	begin_download plain
	begin_download source
	read_downloads 1024

	restart_step "$ours" 'plain:80 source:80'
	expect "the tunnels" "$(tunnel_field source state)" '*open*'
	echo 'bridge = missing' >>"$tmp/box.conf"
	refute on box tpotctl -s "$tmp/box.sock" restart
	expect "what is taken after a failure" "$(taken)" 'plain:80 source:80'
	restart_step "$ours\nports = 8080" 'plain:8080 source:8080'
	restart_step '' ''
	restart_step "$ours" 'plain:80 source:80'
	for node in plain source; do
		expect "$node's head" "$(<"$tmp/$node.head")" '*Cache-Status: box;*'
		cmp "$tmp/$node.got" "$tmp/www/$node"
	done
}

# monitored_chain: the edge and the core serve metrics, and the edge keeps a log
monitored_chain() {
	local metrics='metrics = 127.0.0.1:9580'

	chain
	reconfigure core "$metrics\n[intercept]"
	reconfigure edge "$metrics\naccess-log = $tmp/edge.access
		access-log-format = json
		[intercept]\nclients = ${ip4[client]}, ${ip6[client]}"
}

# expect_tunnel NODE ROLE: its status page has the edge's tunnel to the core
expect_tunnel() {
	get "$1" http://127.0.0.1:9580/status.json
	expect "$1's tunnels" "$(jq -r '.tunnels[] |
		"\(.role) \(.source) \(.origin) \(.proxy) \(.state) \(.bytes > 1e6)"' \
		"$tmp/body")" "$2 ${ip4[edge]}:+([0-9]) ${ip4[origin]}:80 ${ip4[core]} open true"
}

expect_tunnels() {
	expect_tunnel edge source
	expect_tunnel core proxy
}

has_lines() {
	(($(wc -l <"$1") >= $2))
}

test_status_metrics_and_log_show_an_intercepted_download() {
	monitored_chain
	new_file big 4096
	interrupted_download "$url/big" "$tmp/got" expect_tunnels
	cmp "$tmp/got" "$tmp/www/big"
	get client "$url/big"
	get client "$url6/small?q"

	wait_for has_lines "$tmp/edge.access" 3
	expect "the access log" \
		"$(jq -r '"\(.client) \(.url) \(.status) \(.bytes) \(.cache)"' \
			"$tmp/edge.access" | tr -d '[]')" \
		"${ip4[client]} $url/big 200 4194304 uri-miss
${ip4[client]} $url/big 200 4194304 hit
${ip6[client]} http://${ip6[origin]}/small\\?q 200 6 uri-miss"

	get core http://127.0.0.1:9580/metrics
	promtool check metrics <"$tmp/body"
	grep -qx 'tpot_module_loaded 1' "$tmp/body"
	grep -qx 'tpot_module_taken_total 2' "$tmp/body"
	grep -qx 'tpot_module_wrapped_total [1-9][0-9]*' "$tmp/body"
}

run_tests "$@"
