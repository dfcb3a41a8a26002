#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A node of the last release tunnels with one of this tree, in either role. That
# release is built from git under other names, so that both modules can be loaded.
#
#   host -- source -- left -- proxy -- origin

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"
guest_only=1

release=9ad31d9
old=$build/release-$release
kernel=${TPOT_KERNEL:-6.12}
# It does not build for a later kernel.
[ "$kernel" = 6.1 ] || export TPOT_KERNEL=6.12 kernel=6.12

build_release() {
	if [ ! -e "$old/build/tpotctl" ]; then
		mkdir -p "$old"
		git -C "$top" archive "$release" | tar -x -C "$old"
		sed -i 's/^tpot-y/tpot_old-y/; s/(tpot-y)/(tpot_old-y)/; s/ tpot\.o/ tpot_old.o/' \
			"$old/Kbuild"
		sed -i -E 's/(FAMILY_NAME "|TRACE_SYSTEM )tpot/&_old/
			s/\.priority = (-100|INT_MAX)/& - 1/
			s/KMEM_CACHE\(tpot_flow,/kmem_cache_create("tpot_old", sizeof(struct tpot_flow), 0,/
			/"tpot_old", sizeof/s/\);/, NULL);/' "$old"/kmod/{*.[ch],uapi/*.h}
		make -s -C "$old" BUILD=build build/tpotctl
	fi
	make -s -C "$old" kmod KMOD_BUILD="$old/kmod-$kernel" \
		KDIR="$("$top/selftests/guest/kernel" "$kernel")/build"
}

# tunnels SOURCE'S-TPOTCTL PROXY'S-TPOTCTL
tunnels() {
	local node address

	insmod "$old/kmod-$kernel/tpot_old.ko"
	defer rmmod tpot_old
	topology host-source-left-proxy-origin
	serve proxy 3129 -t
	on proxy "$2" set ports 80 listener 3129
	on source "$1" set offer 80 gateway "${ip4[host]},${ip6[host]}"

	for address in "${ip4[origin]}" "${ip6[origin]}"; do
		expect_served host "$address" proxy
		# It starts in IP-in-IP, and ends in UDP.
		transfer source "$address" 512 512 1 block_ipip
		expect "the server" "${served_by:?}" proxy
		expect_served host "$address" proxy
		unfilter left
	done
	block_ipip
	masquerade left proxy
	expect_served host "${ip4[origin]}" proxy
	for node in source proxy; do
		expect "$node's counters" "$(on "$node" "$1" -j stats)" '*"wrapped"*([: ])[1-9]*'
		shift
	done
}

block_ipip() {
	filter left forward "$IPIP drop"
}

test_old_source_and_new_proxy() {
	tunnels "$old/build/tpotctl" tpotctl
}

test_new_source_and_old_proxy() {
	tunnels tpotctl "$old/build/tpotctl"
	expect "tunnels that were spread" "$(counter source spread_up)" 0
}

[ -n "${TPOT_GUEST:-}" ] || (set -e && build_release) >&2 || exit
run_tests "$@"
