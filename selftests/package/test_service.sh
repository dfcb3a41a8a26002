#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The installed service, under systemd, in the root that test_install.py left.
# The guest's own namespace is "edge". The tests are one story, in this order.
#
#   client -- edge -- core -- origin

# shellcheck source=selftests/net/chain.sh
source "$(dirname "$0")/../net/chain.sh"

# Only what is installed runs, and only the packages load the module.
PATH=${PATH#"$build:$build/selftests:"}
load_module() { :; }
enter_guest() {
	[ -n "${TPOT_BOOTED:-}" ] ||
		exec "$top/selftests/guest/run" -k "${TPOT_KERNEL:-6.12}" -t 1800 \
			-r "$build/package-root" "$(realpath "$0")" "$@"
}

settings=/etc/tpot/tpotd.conf
log=/var/log/tpot/access.log

property() {
	systemctl show --value -p "$1" tpot
}

process_field() {
	sed -n "s/^$1:\s*//p" "/proc/$(property MainPID)/status"
}

show_journal() {
	journalctl -q -n 15 -o cat -u tpot
}

has_no_links() {
	[ ! -e /sys/class/net/to-client ] && [ ! -e /sys/class/net/to-core ]
}

network() {
	defer show_journal
	defer wait_for has_no_links
	add_node edge
	ip netns attach "$(netns edge)" 1
	topology client-edge-core-origin
	web_server origin
	url=http://${ip4[origin]}
	new_file "${FUNCNAME[1]}" 64
	file=$url/${FUNCNAME[1]}
}

# configure TEXT: restarts the service with those settings
configure() {
	printf '[agent]\nname = edge\n%b\n' "$1" >"$settings"
	systemctl reset-failed tpot
	systemctl restart tpot
}

intercept() {
	configure "${1:-}\n[intercept]\nclients = ${ip4[client]}, ${ip6[client]}"
}

# allow WORDS...: adds what the manual's lines with those words say to add
allow() {
	local words

	mkdir -p /run/systemd/system/tpot.service.d
	{
		echo '[Service]'
		for words; do
			# shellcheck disable=SC2016
			grep -F "$words" "$top/docs/guides/install.md" |
				grep -oP '`\K[A-Z]\w+=[^`]*(?=`)'
		done
	} >/run/systemd/system/tpot.service.d/test.conf
	systemctl daemon-reload
	defer systemctl daemon-reload
	defer rm -r /run/systemd/system/tpot.service.d
}

expect_miss_then_hit() {
	get "$@"
	expect "the first answer" "$caches" '*edge; fwd=*'
	get "$@"
	expect "the second answer" "$caches" '*edge; hit*'
}

print_network() {
	ip -4 rule
	ip -6 rule
	# Without the routes that the tests' own addresses and links bring.
	ip route show table all | sed '/table local\|dev to-\|^2001:db8::/d'
	nft list ruleset
}

test_starts_at_boot_as_its_user_and_loads_the_module() {
	defer show_journal
	print_network >/run/untouched
	expect "the state" "$(property ActiveState) $(property NRestarts)" 'active 0'
	expect "the user" "$(process_field Uid)" "$(id -u tpot)	*"
	refute test "$(id -u tpot)" = 0
	expect "the capabilities" "$(process_field CapEff)" 0000000000001400
	expect "their bound" "$(process_field CapBnd)" 0000000000001400
	expect "the descriptor limit" "$(<"/proc/$(property MainPID)/limits")" \
		'*open files+( )1048576 *'
	test -d /sys/module/tpot
	tpotctl -s /run/tpot/control.sock show
	expect "what another user gets" \
		"$(setpriv --reuid=nobody tpotctl subscriptions 2>&1 || true)" '*not allowed*'
}

test_opens_nothing_as_shipped() {
	expect "the nftables rules" "$(nft list ruleset)" ''
	expect "the open ports" "$(ss -Hlntuw)" ''
}

test_intercepts_tunnels_and_keeps_its_cache_over_a_restart() {
	network
	agent core '[intercept]'
	intercept '[cache]\ndirectory = /var/cache/tpot'
	expect_miss_then_hit client "$file"
	expect "the caches" "$caches" 'core; *, edge; *'
	expect "what the C program lists" "$(/srv/tunnels)" "${ip4[origin]}:80*"
	expect_miss_then_hit client "http://[${ip6[origin]}]/${file##*/}"
	tpotctl doctor

	systemctl restart tpot
	get client "$file"
	expect "the answer after a restart" "$caches" '*edge; hit*'
	cmp "$tmp/body" "$tmp/www/${file##*/}"
}

test_answers_offers() {
	network
	configure '[intercept]'
	on client tpotctl set offer 80
	expect_miss_then_hit client "$file"
}

test_reloads_and_refuses_a_bad_file() {
	local before

	network
	intercept
	before=$(property MainPID)
	echo "bypass = ${ip4[origin]}" >>"$settings"
	systemctl reload tpot
	get client "$file"
	expect "the caches, bypassed" "$caches" ''

	echo 'memroy = 1G' >>"$settings"
	refute systemctl reload tpot
	get client "http://[${ip6[origin]}]/${file##*/}"
	expect "the caches" "$caches" 'edge; fwd=*'
	expect "the service" "$(property ActiveState) $(property MainPID)" \
		"active $before"
}

has_open() {
	[ -n "$(find "/proc/$(property MainPID)/fd" -lname "$1")" ]
}

# rotate NAME: and what is asked for next is logged in the new file
rotate() {
	logrotate --force /etc/logrotate.d/tpot
	wait_for has_open "$log"
	get client "$file?$1"
	wait_for says "$log" "?$1"
}

test_rotates_its_log() {
	network
	intercept "access-log = $log"
	get client "$file?first"
	wait_for says "$log" '?first'
	rotate second
	expect "the old log" "$(<"$log.1")" '*\?first*'
	refute says "$log" '?first'

	# Someone has left an edit half done.
	echo '[cahce]' >>"$settings"
	rotate third
	expect "the oldest log" "$(zcat "$log.2.gz")" '*\?first*'
}

serves() {
	get client "http://${ip4[edge]}/page"
	says "$tmp/body" "$1"
}

test_is_widened_as_the_manual_says() {
	network
	install -d -g www-data -m 750 /home/web /home/web/site
	install -d -o tpot /srv/cache
	mount --bind /home/web/site "$tmp/www"
	defer umount --lazy "$tmp/www"
	echo old >/home/web/site/page
	refute configure "control = /run/tpot/other.sock
		[cache]\ndirectory = /srv/cache
		[site *]\nbackend = ${ip4[origin]}\npublish = yes\nwatch = /home/web/site"

	allow 'only a group' 'in a home folder' 'log elsewhere' "\`control\` socket"
	systemctl reset-failed tpot
	systemctl restart tpot
	systemctl reload tpot
	expect_miss_then_hit client "http://${ip4[edge]}/page"
	echo newer >/home/web/site/page
	wait_for serves newer
}

test_is_narrowed_as_the_manual_says() {
	network
	allow '=~CAP_NET_ADMIN'
	configure "[site *]\nbackend = ${ip4[origin]}"
	expect "the capabilities" "$(process_field CapEff)" 0000000000000400
	expect_miss_then_hit client "http://${ip4[edge]}/${file##*/}"
}

has_replaced() {
	[[ $(property ActiveState) = active && $(property MainPID) != @(0|$1) ]]
}

test_comes_back_from_a_crash() {
	local before

	network
	intercept
	before=$(property MainPID)
	kill -9 "$before"
	wait_for has_replaced "$before"
	expect_miss_then_hit client "$file"
}

# upgrade: by when the service has a new main process
upgrade() {
	local before

	before=$(property MainPID)
	dpkg -i /srv/tpot.deb
	has_replaced "$before"
	expect "what drains" "$(tpotctl show)" "*draining process: $before*"
}

test_an_upgrade_cuts_no_download() {
	local before

	network
	intercept '[cache]\ndirectory = /var/cache/tpot'
	before=$(property MainPID)
	expect_miss_then_hit client "$file"
	new_file large 24576
	interrupted_download "$url/large" "$tmp/got" upgrade
	cmp "$tmp/got" "$tmp/www/large"
	wait_for test ! -d "/proc/$before"
	expect "the capabilities" "$(process_field CapEff)" 0000000000001400
	systemctl reload tpot
	get client "$file"
	expect "the answer after an upgrade" "$caches" '*edge; hit*'

	before=$(property MainPID)
	kill -9 "$before"
	wait_for has_replaced "$before"
}

test_a_failed_upgrade_leaves_the_old_version_serving() {
	local before

	network
	intercept
	before=$(property MainPID)
	echo 'memroy = 1G' >>"$settings"
	expect "what dpkg says" "$(dpkg -i /srv/tpot.deb 2>&1)" \
		'*memroy*the old version is still serving*'
	expect "the service" "$(property ActiveState) $(property MainPID)" \
		"active $before"
	expect_miss_then_hit client "$file"
}

expect_no_trace() {
	expect "the rules and routes" "$(print_network)" "$(</run/untouched)"
	refute pgrep -x tpotd
	expect "the files left" "$(find /etc /run/tpot /var/cache /var/log \
		/usr/src /lib/modules/*/updates /lib/systemd/system -name '*tpot*' \
		2>/dev/null || true)" ''
	refute test -d /sys/module/tpot
}

test_purging_leaves_nothing() {
	network
	intercept
	expect_miss_then_hit client "$file"
	expect "the rules" "$(print_network)" '*lookup 4178*table inet tpot*'
	dpkg --purge tpot tpot-dkms libtpot-dev libtpot0
	expect_no_trace
	get client "$file"
	expect "the caches" "$caches" ''
}

test_works_without_the_module_and_is_purged_after_a_kill() {
	network
	dpkg -i /srv/tpot.deb
	expect "the state" "$(property ActiveState)" active
	intercept
	refute test -d /sys/module/tpot
	expect_miss_then_hit client "$file"

	mkdir -p /run/systemd/system/tpot.service.d
	printf '[Service]\nKillSignal=SIGKILL\n' \
		>/run/systemd/system/tpot.service.d/test.conf
	systemctl daemon-reload
	intercept
	systemctl stop tpot
	expect "the rules" "$(print_network)" '*lookup 4178*'
	dpkg --purge tpot
	expect_no_trace
}

run_tests "$@"
