# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The network that the module's tests share. Port 80 has a peer server on both
# the origin and the proxy, so a client can tell which one it reached.
#
#   host -- source -- left -- proxy -- right -- origin
#                        \____ alt ____/

# shellcheck source=selftests/net/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# diamond [OPTION...]: the options are for the proxy's server
diamond() {
	topology host-source-left-proxy-right-origin left-alt-right
	origin=("${ip4[origin]}" "${ip6[origin]}")
	serve origin 80
	proxy proxy "$@"
	on source tpotctl set offer 80 gateway "${ip4[host]},${ip6[host]}"
}

# through NODE: routes the origin's traffic, both ways, through proxy or alt
through() {
	route left origin "$1"
	ip -n "$(netns right)" -batch - <<<"$(print_route right source "$1" &&
		print_route right host "$1")"
}

# everyone COMMAND ARGUMENT...: runs COMMAND NODE ADDRESS ARGUMENT... for the
# source and for the host behind it, over IPv4 and IPv6
everyone() {
	local node address

	for node in source host; do
		for address in "${origin[@]}"; do
			"$1" "$node" "$address" "${@:2}"
		done
	done
}

leave_proxy() {
	through alt
}

# across NODE ADDRESS KIB MARKS COMMAND...: a transfer, both ways at once, that
# starts on the route through the proxy and must be served by it
across() {
	through proxy
	transfer "$1" "$2" "$3" "$3" "${@:4}"
	expect "the server" "${served_by:?}" proxy
}

