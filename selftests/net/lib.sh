# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The vocabulary of the network tests. A script sources this, defines functions
# named test_*, and ends with: run_tests "$@"
#
# Each test runs in a subshell under "set -e", in the order written, with its
# own folder $tmp. Arguments pick tests by a part of their name.

here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
top=$(realpath "$here/../..")
build=$(cd "$top" && realpath -m "${BUILD:-build}")
PATH=$build:$build/selftests:$PATH:/usr/sbin:/sbin

# Seconds to wait for a condition. Emulated debug kernels are slow.
patience=${TPOT_PATIENCE:-30}

# shellcheck source=selftests/net/topology.sh
source "$here/topology.sh"
# shellcheck source=selftests/net/programs.sh
source "$here/programs.sh"

fail() {
	echo "${BASH_SOURCE[1]##*/}:${BASH_LINENO[0]}: $*" >&2
	exit 1
}

# expect WHAT ACTUAL WANTED, where WANTED is a glob
expect() {
	# shellcheck disable=SC2053
	[[ $2 == $3 ]] || fail "$1 is '$2', not '$3'"
}

# refute COMMAND...: unlike "! COMMAND", this stops a test under set -e.
refute() {
	if "$@"; then
		fail "this should have failed: $*"
	fi
}

milliseconds() {
	echo $((${EPOCHREALTIME/[.,]/} / 1000))
}

# wait_for COMMAND...: until it succeeds
wait_for() {
	local limit=$((SECONDS + patience))

	until "$@"; do
		((SECONDS < limit)) || fail "gave up waiting for: $*"
		read -rt 0.05 -u "$never" || true
	done
}

# defer COMMAND...: runs when the test ends, last first
defer() {
	deferred=("$(printf '%q ' "$@")" "${deferred[@]}")
}

# start NODE COMMAND...: in the background, until the test ends. Sets $pid.
start() {
	local node=$1

	shift
	nsenter "--net=/run/netns/$(netns "$node")" "$@" </dev/null &
	pid=$!
	disown
	defer stop "$pid"
}

is_gone() {
	local state

	! read -r _ _ state _ 2>/dev/null <"/proc/$1/stat" || [ "$state" = Z ]
}

# stop PID: with SIGKILL, and returns once it is gone
stop() {
	kill -9 "$1" 2>/dev/null || true
	wait_for is_gone "$1"
}

load_module() {
	if [ "${TPOT_LOAD:-}" = 0 ]; then
		return
	elif [ -n "${TPOT_GUEST:-}" ]; then
		[ -d /sys/module/tpot ] || modprobe tpot
	elif [ ! -d /sys/module/tpot ]; then
		modinfo -F depends "$top/tpot.ko" | tr , ' ' | xargs modprobe -a
		insmod "$top/tpot.ko"
	fi
}

is_unloaded() {
	(($(</sys/module/tpot/refcnt) == 0)) && rmmod tpot
}

# A flow holds the module until a while after its connection has ended.
unload_module() {
	wait_for is_unloaded
}

# Scripts that unload the module, or change the whole kernel, set guest_only=1.
can_run_here() {
	[ -z "${TPOT_GUEST:-}" ] || return 0
	[ -z "${guest_only:-}${TPOT_KERNEL:-}" ] && ((EUID == 0)) || return 1
	[ -d /sys/module/tpot ] || [ "${TPOT_LOAD:-}" = 0 ] ||
		{ [ "${TPOT_LOAD:-}" = 1 ] && make -s -C "$top" kmod && load_module; }
}

# Starts this script again in a guest, unless it can run on this kernel.
enter_guest() {
	can_run_here >&2 ||
		exec "$top/selftests/guest/run" -k "${TPOT_KERNEL:-6.12}" \
			-t "${TPOT_GUEST_SECONDS:-900}" "$(realpath "$0")" "$@"
}

enter_sandbox() {
	deferred=()
	tmp=$(mktemp -d)
	chmod 755 "$tmp"
	exec {never}<> <(:)
	trap 'clean_up $?' EXIT
	trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: failed: $BASH_COMMAND" >&2' ERR
	set -eE -o pipefail
	shopt -s extglob
	load_module
}

# sandbox COMMAND...: runs it as a test is run, and cleans up after it
sandbox() (
	enter_sandbox
	"$@"
)

clean_up() {
	local action

	set +e
	trap - ERR
	(($1 == 0)) || describe_nodes
	for action in "${deferred[@]}"; do
		eval "$action"
	done
	rm -rf "$tmp"
}

# Prints what the kernel has complained of since the last call.
kernel_complaints() {
	local line

	while read -rt 0.05 -u "$kmsg" line; do
		[[ $line =~ BUG|WARNING|Oops|Call\ Trace|leak|RCU|waiting\ for|tpot: ]] &&
			[[ ! $line =~ taint ]] && echo "${line#*;}"
	done
}

# Everything that the module made must be freed with it.
check_unload() {
	unload_module
	if [ -w /sys/kernel/debug/kmemleak ]; then
		sleep 6 # it ignores younger objects, and needs two scans
		echo scan >/sys/kernel/debug/kmemleak
		echo scan >/sys/kernel/debug/kmemleak
		expect "kmemleak's report" "$(cat /sys/kernel/debug/kmemleak)" ''
	fi
}

run_one() {
	local output status complaints started=$SECONDS

	output=$(mktemp)
	sandbox "$2" >"$output" 2>&1
	status=$?
	complaints=$(kernel_complaints)
	if [ -n "$complaints" ]; then
		status=1
		dmesg | tail -n 100 >>"$output"
	fi

	if ((status == 0)); then
		echo "ok $1 ${2#test_} # time=$((SECONDS - started))s"
	else
		sed 's/^/# /' "$output"
		echo "not ok $1 ${2#test_}"
	fi
	rm "$output"
	return "$status"
}

run_tests() {
	local tests=() name count=0 failed=0 filter

	enter_guest "$@"
	filter=$(IFS='|' && echo "$*")
	while read -r name; do
		[[ $name =~ ${filter:-.} ]] && tests+=("$name")
	done < <(sed -n 's/^\(test_[a-z0-9_]*\)() .*/\1/p' "$0")
	if ((${#tests[@]} == 0)); then
		echo "no test matches: $*" >&2
		exit 2
	fi
	[ -z "${TPOT_GUEST:-}" ] || tests+=(check_unload)

	exec {kmsg}< <(exec dmesg --follow-new --raw)
	follower=$!
	echo "KTAP version 1"
	echo "1..${#tests[@]}"
	for name in "${tests[@]}"; do
		# Not "run_one ... ||", which would turn set -e off inside.
		run_one $((++count)) "$name"
		failed=$((failed | $?))
	done
	kill "$follower"
	exit $((failed != 0))
}
