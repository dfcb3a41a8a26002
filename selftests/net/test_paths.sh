#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A flow that a proxy took stays whole, in both directions, whatever the path
# does. diamond.sh draws the network.

# shellcheck source=selftests/net/diamond.sh
source "$(dirname "$0")/diamond.sh"

# across NODE ADDRESS KIB MARKS COMMAND...: starts on the route via the proxy
across() {
	through proxy
	transfer "$1" "$2" "$3" "$3" "${@:4}"
	expect "the server" "$served_by" proxy
}

leave_proxy() {
	through alt
}

test_16_mib_each_way_survive_a_route_change() {
	diamond
	across source "${origin[0]}" 16384 1 leave_proxy
	across source "${origin[1]}" 16384 1 leave_proxy
}

run_tests "$@"
