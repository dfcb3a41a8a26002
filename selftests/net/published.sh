# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# A published site, three agents deep, while the network is cut and routes move.
# No agent is told of another, and nginx says that everything lasts for an hour.
#
#   client -- edge -- router -- core -- origin
#                        \____ alt ___/
#
# A script starts the agents, sets $url, and calls "publish_first".

# shellcheck disable=SC2034
spread='[spread]\nlease = 3s\nreopen = 1s\nmechanism = invalidate'
# The client asks once with each of these options of curl's.
protocols=(--http1.1)

ctl() {
	tpotctl -s "${tmp:?}/$1.sock" "${@:2}"
}

# Neither the size nor the time changes, so nginx's ETag does not.
change() {
	printf '%04d' $((++version)) >"$tmp/www/page"
	touch -d @1000000000 "$tmp/www/page"
	ctl origin publish --wait "${url:?}" >/dev/null
}

# is_served PROTOCOL SECONDS: no answer is no mistake; an old one ends the test.
is_served() {
	rm -f "$tmp/body"
	get client "$url" "$1" -m "$2" 2>/dev/null
	[ -s "$tmp/body" ] || return
	expect "the version" "$((10#$(<"$tmp/body")))" "$version"
}

is_covered() {
	local protocol

	for protocol in "${protocols[@]}"; do
		is_served "$protocol" $((${patience:?} / 2)) || return
		[[ ${caches?} == *'edge; hit; detail=I' ]] || return
	done
}

has_child() {
	[[ $(ctl "$1" subscriptions) == *child*open*' 1 subscribed'* ]]
}

has_no_child() {
	[[ $(ctl "$1" subscriptions) != *child*' 1 subscribed'* ]]
}

publish_first() {
	version=0
	change
	wait_for is_covered
}

check_subscriptions() {
	expect "the path" "$(ctl edge path "$url" | awk '{ printf "%s ", $2 }')" \
		'edge router core origin http*'
	expect "the edge's place" "$(ctl edge subscriptions)" '*3 hops from*'
	change
	wait_for is_covered
	expect "the backend's requests" "$(origin_saw 'GET /page')" 2
}

# cut_off NODE RULE
cut_off() {
	local protocol

	filter "$1" input "$2 drop"
	change
	for protocol in "${protocols[@]}"; do
		is_served "$protocol" 2 || true
	done
	unfilter "$1"
	wait_for is_covered
}

cut_off_each_tier() {
	cut_off core 'iifname to-origin'
	cut_off router 'iifname to-core'
	cut_off edge 'iifname to-router'
	cut_off core 'iifname to-router'
}

# Once "alt" has an agent.
move_to_alt() {
	avoid_core
	for _ in 1 2 3; do
		change
		wait_for is_covered
	done
	wait_for has_child alt
	wait_for has_no_child core
	change
	wait_for is_covered
	expect "channels dropped without a goodbye" \
		"$(ctl core stats | grep -c channels_lost || true)" 0
}
