# shellcheck shell=bash disable=SC2034
# SPDX-License-Identifier: GPL-2.0-or-later
# The network that the agents' tests and the demo share. "origin" runs nginx.
#
#   client -- edge --+-- router -- core --+-- origin
#   client2 - edge2 -+       \____ alt ___/

# shellcheck source=selftests/net/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# edge_agent NODE CLIENT
edge_agent() {
	agent "$1" "[intercept]\nclients = ${ip4[$2]}, ${ip6[$2]}"
}

# chain [CHAIN...]: with more nodes, if given. Sets $edge and $core to pids.
chain() {
	topology client-edge-router-core-origin router-alt-origin "$@"
	web_server origin
	agent core '[intercept]'
	core=${pid:?}
	edge_agent edge client
	edge=$pid
	url=http://${ip4[origin]} url6="http://[${ip6[origin]}]"
	echo hello >"${tmp:?}/www/small"
}

# new_file NAME KIB: random bytes, at the origin
new_file() {
	head -c "$2K" /dev/urandom >"$tmp/www/$1"
}

# get NODE URL [CURL OPTION...]: leaves the body in $tmp/body, and sets $caches
# to the Cache-Status field and $ms to the time that curl took
get() {
	local report

	report=$(on "$1" curl -sSf --noproxy '*' -m "${patience:?}" -o "$tmp/body" \
		-w '%{time_total} %header{cache-status}' "${@:2}")
	caches=${report#* }
	ms=${report%% *}
	ms=$((10#${ms/./} / 1000))
}

# Counts the origin's log lines that match.
origin_saw() {
	grep -c "$1" "$tmp/access" || true
}

avoid_core() {
	route router origin alt
	route origin edge alt
}

# interrupted_download URL FILE COMMAND...
#
# The client reads one MiB, and the rest once COMMAND has run. The connections
# on the way are by then waiting, with most of the file still to come.
interrupted_download() {
	on client curl -sSf --noproxy '*' -m $((patience * 4)) "$1" | {
		head -c 1M
		"${@:3}" >&3
		cat
	} 3>&2 >"$2"
}

# The core's link carries 16 Mbit/s, so that no cache has a whole file early.
slow_core_link() {
	on core tc qdisc add dev to-router root tbf rate 16mbit burst 64k limit 256k
}
