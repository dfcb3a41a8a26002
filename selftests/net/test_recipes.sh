#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The manual's recipes, with the files and commands that its pages print.
# docs/guides/recipes.md draws the network. Each test sets up what a reader
# already has, follows one section, and then checks what the text around it
# promises.

# shellcheck source=selftests/net/manual.sh
source "$(dirname "$0")/manual.sh"

package=debian/pool/hello_1_all.deb

# nginx_at HOST DIRECTIVES: serves its /srv/www
nginx_at() {
	save "$1" /etc/nginx/sites-enabled/default <<<"server { root /srv/www; $2 }"
	service "$1" restart nginx
}

# website [LISTEN]
website() {
	save www /srv/www/logo.png <<<logo
	save www /srv/www/style.css <<<style
	nginx_at www "listen ${1:-80}; expires 1h;"
}

# archive [DIRECTIVES]: on HTTPS, with no lifetimes
archive() {
	local repo

	repo=$(root mirror)/srv/www/debian
	mkdir -p "$tmp/package/DEBIAN" "$repo/pool"
	printf '%s\n' "Package: hello" "Version: 1" "Architecture: all" \
		"Maintainer: root <root@localhost>" "Description: hello" \
		>"$tmp/package/DEBIAN/control"
	head -c 300K /dev/urandom >"$tmp/package/data"
	dpkg-deb -Znone -b "$tmp/package" "$tmp/hello.deb" >/dev/null
	cp "$tmp/hello.deb" "$repo/../$package"
	at mirror "cd /srv/www/debian && apt-ftparchive packages pool >Packages &&
		apt-ftparchive release . >../Release && mv ../Release ."
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
		-subj /CN=mirror -addext subjectAltName=DNS:mirror.example.net \
		-keyout "$tmp/key" -out "$tmp/certificate" 2>/dev/null
	nginx_at mirror "listen 443 ssl; ${1:-}
		ssl_certificate $tmp/certificate; ssl_certificate_key $tmp/key;"
}

# Makes the mirror's certificate one of the system's roots at that host.
trust_mirror() {
	save "$1" /etc/ssl/certs/ca-certificates.crt <"$tmp/certificate"
}

# apt_user SCHEME
apt_user() {
	at pc "mkdir -p /etc/apt/{apt.conf,preferences}.d /var/lib/apt/lists/partial \
		/var/cache/apt/archives/partial && : >/var/lib/dpkg/status"
	save pc /etc/apt/apt.conf <<<'APT::Sandbox::User root;'
	save pc /etc/apt/sources.list \
		<<<"deb [trusted=yes] $1://mirror.example.net/debian ./"
}

# askers HOST PATH: prints who has asked its nginx for that, in order
askers() {
	awk -v path="/$2" '$6 == "\"GET" && $7 == path { print $1 }' \
		"$(root "$1")/var/log/nginx/access.log" | xargs
}

was_asked_by() {
	[ "$(askers "$1" "$2")" = "${*:3}" ]
}

# expect_askers HOST PATH ASKER...: nginx logs a request after it has answered
expect_askers() {
	local node addresses=()

	for node in "${@:3}"; do
		addresses+=("${ip4[$node]:-$node}")
	done
	(wait_for was_asked_by "$1" "$2" "${addresses[@]}") ||
		fail "$1 was asked for $2 by: $(askers "$1" "$2")"
}

# caches HOST URL: prints its Cache-Status
caches() {
	at "$1" "curl -sSf -m $patience -o /dev/null -w '%header{cache-status}' $2"
}

test_branch_office_cache() {
	local secure=https://mirror.example.net/$package

	unload_module
	hosts pc-branch-www branch-mirror
	website
	archive 'listen 80;'
	apt_user http
	follow recipes.md 'A branch-office cache'
	cmp "$tmp/hello.deb" "$tmp/pc/${package##*/}"
	expect_askers www logo.png branch
	expect_askers mirror "$package" branch

	# HTTPS is not cached, whether its port is left alone or taken.
	trust_mirror pc
	expect "the caches of HTTPS" "$(caches pc "$secure")" ''
	at branch "sed -i '/^clients/a ports = 80, 443' /etc/tpot/tpotd.conf &&
		tpotctl reload"
	expect "those of intercepted HTTPS" \
		"$(caches pc "$secure" && caches pc "$secure")" ''
	expect_askers mirror "$package" branch pc branch branch

	service branch stop tpot
	expect "the caches with no agent" "$(caches pc www.example.org/logo.png)" ''
}

test_transparent_bridge() {
	hosts pc-box-branch-www
	website
	on box ip -batch - <<<"route flush table main
		address del ${ip4[box]}/32 dev lo
		link set to-pc down name eth0
		link set to-branch down name eth1
		address flush dev eth0
		address flush dev eth1
		link set eth0 up
		link set eth1 up"
	on box sysctl -qw net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0
	on pc ip -batch - <<<"route replace 10.1.0.0/24 dev to-box src ${ip4[pc]}
		route del ${ip4[box]}
		route del ${ip4[branch]}
		route replace ${ip4[www]} via ${ip4[branch]} src ${ip4[pc]}"
	on branch ip -batch - <<<"route replace 10.1.0.0/24 dev to-box src ${ip4[branch]}
		route del ${ip4[box]}
		route del ${ip4[pc]}"

	follow recipes.md 'A transparent bridge'
	expect_askers www logo.png box
	service box stop tpot
	expect "the caches with no agent" "$(caches pc www.example.org/logo.png)" ''
}

comes_through_hq() {
	[[ $(at branch 'tpotctl path http://www.example.org/') == *' 1  hq'* ]]
}

test_multi_site_network() {
	hosts pc-branch-hq-internet-www pc2-branch2-hq
	website
	follow recipes.md 'A multi-site network'
	expect_askers www logo.png hq
	expect_askers www style.css branch
	service hq restart tpot
	patience=$((patience + 30)) # for which an idle connection goes around it
	wait_for comes_through_hq
}

test_parent_proxy() {
	hosts pc-branch-hq-internet-www pc2-branch2-hq
	website
	follow recipes.md 'A parent proxy'
	expect_askers www logo.png hq
	expect_askers www style.css branch
}

serves_menu() {
	[ "$(at pc 'curl -s http://www.example.org/menu.txt')" = "$1" ]
}

test_publishing_a_site() {
	hosts pc-branch-hq-internet-www branch2-hq
	follow recipes.md 'A multi-site network' files
	service hq restart tpot
	service branch restart tpot
	follow recipes.md 'Publishing a site'

	wait_for prints pc "curl -sw '%header{cache-status}' www.example.org/menu.txt" \
		'Tuesday…branch; hit…'
	save www /srv/www/menu.txt <<<Wednesday
	wait_for serves_menu Wednesday
	at www 'mkdir /srv/www/folder'
	expect "a redirect" \
		"$(at pc "curl -so /dev/null -w '%{redirect_url}' www.example.org/folder")" \
		http://www.example.org/folder/
}

test_fronting_an_https_only_mirror() {
	hosts pc-hq-mirror pc2-hq
	archive
	trust_mirror hq
	apt_user https
	follow recipes.md 'Fronting an HTTPS-only mirror'
	cmp "$tmp/hello.deb" "$tmp/pc/${package##*/}"
	expect_askers mirror "$package" hq

	save hq /etc/ssl/certs/ca-certificates.crt </dev/null
	at hq 'tpotctl reload'
	expect "the answer once the mirror is not trusted" \
		"$(at pc 'curl -si http://packages.corp.example/debian/Release')" \
		'HTTP/1.1 502*detail=bad-certificate*'
}

test_coming_from_squid() {
	hosts pc-hq-mirror pc2-hq
	archive 'listen 80;'
	trust_mirror pc
	follow migrating.md 'From Squid'
	cmp "$tmp/hello.deb" "$tmp/pc/${package##*/}"
	expect_askers mirror "$package" hq hq
	expect "Squid's view of its file" "$(at hq 'squid -k parse 2>&1')" \
		'!(*@(ERROR|FATAL)*)'
}

test_coming_from_nginx() {
	hosts pc-www
	website 127.0.0.1:8080
	follow migrating.md 'From nginx'
	expect "the caches after the purge" "$(caches pc www.example.org/logo.png)" \
		'www; fwd=uri-miss*'
	expect_askers www logo.png 127.0.0.1 127.0.0.1
	at www 'ln -s ../sites-available/cache /etc/nginx/sites-enabled && nginx -qt'
}

test_two_agents_as_one_cache() {
	hosts pc-branch-hq-www branch2-hq
	website
	at branch 'groupadd -f tpot'
	at branch2 'groupadd -f tpot'
	follow recipes-peers.md 'Two agents as one cache'
	expect "the askers" "$(askers www logo.png)" '10.[12].0.1'
}

test_joining_a_squid_mesh() {
	hosts pc-branch-hq-www
	website
	follow recipes-peers.md 'Joining a Squid mesh'
	expect_askers www logo.png hq
}

# image HOST FOLDER: the same file, with the same time
image() {
	[ -e "$tmp/big.iso" ] || head -c 6M /dev/urandom >"$tmp/big.iso"
	install -Dp -m 644 "$tmp/big.iso" "$(root "$1")/srv/www/$2/big.iso"
}

test_downloading_from_several_mirrors() {
	hosts pc-branch-www branch-mirror
	image www images
	image mirror pub/images
	nginx_at www 'listen 80; limit_rate 500k;'
	nginx_at mirror 'listen 80;'
	follow recipes-peers.md 'Downloading from several mirrors'
	cmp "$tmp/big.iso" "$tmp/pc/big.iso"
}

test_sharing_between_sites() {
	hosts pc-branch-internet-www pc2-branch2-internet
	website 127.0.0.1:8080
	image www images
	follow recipes-peers.md 'Sharing between sites'
	cmp "$tmp/big.iso" "$tmp/pc2/big.iso"
	expect "what branch2 took from others" \
		"$(at branch2 'tpotctl -j stats' | jq .agent.parallel_bytes)" $((6 << 20))
}

run_tests "$@"
