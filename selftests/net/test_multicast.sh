#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Multicast and the feed on a real link, which loses packets, and their recipes.
#
#   pc --- branch ---+
#                    +--- sky --- hq --- www       sky copies multicast from hq
#   pc2 -- branch2 --+                             to both branches

# shellcheck source=selftests/net/manual.sh
source "$(dirname "$0")/manual.sh"

network() {
	local node

	hosts pc-branch-sky-hq-www pc2-branch2-sky
	on sky nft -f - <<<'table netdev sky { chain up {
		type filter hook ingress device to-hq priority 0
		ether daddr & 1:0:0:0:0:0 == 1:0:0:0:0:0 counter dup to to-branch dup to to-branch2
	}; }'
	for node in hq branch branch2; do
		on "$node" ip link property add dev to-sky altname wan
	done
	useradd -r tpot 2>/dev/null || true
}

# nginx, behind an agent
publisher() {
	save www /srv/www/logo.png <<<logo
	save www /etc/nginx/sites-enabled/default \
		<<<'server { listen 127.0.0.1:8080; root /srv/www; expires 1h; }'
	service www restart nginx
	save www /etc/tpot/tpotd.conf <<<"[site *]
		listen = 0.0.0.0:80, [::]:80
		backend = 127.0.0.1:8080
		publish = yes
		[spread]
		lease = 3s"
	service www restart tpot
}

# branches [SETTINGS]
branches() {
	local node

	for node in branch branch2; do
		save "$node" /etc/tpot/tpotd.conf <<<"[intercept]
			clients = 10.0.0.0/8
			${1:-}"
		service "$node" restart tpot
	done
}

# figure HOST NAME: one of its agent's
figure() {
	[[ $(at "$1" 'tpotctl -j stats') =~ \"$2\":\ *([0-9]+) ]]
	echo "${BASH_REMATCH[1]}"
}

has_reached() {
	(($(figure "$1" "$2") >= $3))
}

test_multicasting_updates_to_the_branches() {
	network
	publisher
	branches
	follow recipes-cast.md 'Multicasting updates to the branches'
}

test_a_feed_over_a_one_way_link() {
	network
	head -c 1M /dev/urandom >"$tmp/big.iso"
	install -D "$tmp/big.iso" "$(root www)/srv/www/images/big.iso"
	save www /etc/nginx/sites-enabled/default \
		<<<'server { listen 80; root /srv/www; expires 1h; }'
	service www restart nginx
	filter sky forward drop
	follow recipes-cast.md 'A feed over a one-way link'
	cmp "$tmp/big.iso" "$tmp/pc/big.iso"
}

sent_by_hq() {
	# shellcheck disable=SC2016
	on hq awk '$1 == "to-sky:" { print $10 }' /proc/net/dev
}

is_hit_at() {
	[[ $(at "$1" "curl -sOw '%header{cache-status}' www.example.org/logo.png") == \
		*'; hit; detail=R' ]]
}

# replicate GROUP SOURCE: 5% of it is lost at each branch
replicate() {
	local before node

	network
	publisher
	save hq /etc/tpot/tpotd.conf <<<"[intercept]
		[multicast]
		group = $1
		source = ${2:-${ip6[hq]}}
		interface = wan
		rate = 8M"
	service hq restart tpot
	branches "[spread]
		mechanism = replicate
		multicast-from = ${ip4[hq]}, ${ip6[hq]}"
	wait_for is_hit_at pc
	wait_for is_hit_at pc2
	wait_for has_reached hq multicast_listeners 2
	for node in branch branch2; do
		filter "$node" input 'udp dport 5800 numgen random mod 20 0 drop'
	done

	head -c 2M /dev/urandom | save www /srv/www/logo.png
	before=$(sent_by_hq)
	at www 'tpotctl publish --wait http://www.example.org/logo.png'
	wait_for has_reached branch replicas_received 1
	wait_for has_reached branch2 replicas_received 1
	expect "tenths of its size that were sent" \
		$((($(sent_by_hq) - before) * 10 >> 21)) '1[0-5]'
	is_hit_at pc2
	cmp "$(root www)/srv/www/logo.png" "$tmp/pc2/logo.png"
	has_reached branch2 cast_rebuilt 1
}

test_a_replica_crosses_a_lossy_link_once_over_ipv4() {
	replicate 232.1.1.1:5800 10.0.0.1
}

test_a_replica_crosses_a_lossy_link_once_over_ipv6() {
	replicate '[ff3e::8000:1]:5800'
}

test_a_report_cannot_reach_the_masters_own_addresses() {
	local url

	network
	save hq /etc/nginx/sites-enabled/default \
		<<<'server { listen 80; listen [::]:80; expires 1h; return 200 secret; }'
	service hq restart nginx
	at hq 'tpotctl keygen /etc/tpot/feed'
	save hq /etc/tpot/tpotd.conf <<<"[broadcast]
		role = master
		group = 232.1.1.2:5801
		master = 10.0.0.1:5802
		interface = wan
		key-file = /etc/tpot/feed
		receivers = ${ip4[branch]}
		threshold = 1"
	service hq restart tpot
	for url in http://{10.0.0.1,"[${ip6[hq]}]",packages.corp.example,0.0.0.0}/; do
		printf 'tpr1\0%b%s\0\0' "\\0$(printf %o ${#url})" "$url" >"$tmp/report"
		on branch socat -u "$tmp/report" "udp:10.0.0.1:5802"
	done
	wait_for has_reached hq feed_refused 4
	expect "nginx's log" "$(<"$(root hq)/var/log/nginx/access.log")" ''
}

run_tests "$@"
