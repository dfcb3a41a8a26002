#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Three routers, each set up from a seed. The same transfers run with tpot off and
# then on. What worked still works, what was blocked stays blocked, and no data
# takes a link, or crosses one in clear, unless it did before.
#
#   host -- source == middle == proxy == origin
#
# Each router's main link toward the origin may carry a VLAN, WireGuard or IPsec.
# A routing rule may send some traffic over a second link beside it.
# TPOT_MIXES gives the seeds, as arguments for seq.

# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"
guest_only=1

line=(host source middle proxy origin)
routers=(source middle proxy)
forbidden=(198.18.0.99 2001:db8::99) # the origin has these too
declare -A role vrf nat link steer firewall opens flowtable clamp up down batch rules

# pick VARIABLE CHOICE...
pick() {
	local at

	state=$((((state ^ state >> 15) * 1103515245 + 12345) & 0x7fffffff))
	at=$((2 + (state >> 12) % ($# - 1)))
	printf -v "$1" %s "${!at}"
}

# A VRF's links are plain or VLANs, and it has no NAT and no rules. Past the first
# agent or NAT, or a router without tpot, the host's address decides nothing.
# Odd seeds leave out what would keep most connections from being tunnelled.
choose() {
	local i r next sees_host=yes kinds hard=

	state=$(($1 * 2654435761 & 0x7fffffff))
	(($1 % 2)) || hard=yes
	pick 'role[source]' gateway gateway agent
	pick 'role[middle]' none invisible agent
	role[proxy]=agent
	for r in "${routers[@]}"; do
		pick "vrf[$r]" '' '' '' '' '' '' ${hard:+vrf}
	done

	for i in 1 2 3; do
		r=${line[i]} next=${line[i + 1]}
		pick "firewall[$r]" '' '' drop reject
		pick "opens[$r]" all udp ${hard:+web nothing}
		pick "flowtable[$r]" '' '' flowtable
		pick "clamp[$r]" '' '' clamp
		[ -n "${vrf[$r]}" ] || pick "nat[$r]" '' '' masquerade

		kinds=(plain plain plain vlan vlan)
		[ -n "${vrf[$r]}${vrf[$next]}" ] || kinds+=(wireguard wireguard ${hard:+ipsec})
		if [ -z "${vrf[$r]}${vrf[$next]}${nat[$r]}" ] && [ -n "$sees_host" ] &&
			[ -n "$hard" ] && [ "${role[$r]}" != none ]; then
			kinds+=(host-ipsec)
		fi
		pick "link[$r]" "${kinds[@]}"

		kinds=('' '' '' bit)
		if [ -z "${vrf[$r]}${vrf[$next]}" ] && [[ ${link[$r]} != *ipsec ]] &&
			[ -n "$hard" ] && [ "${role[$r]}" != none ]; then
			kinds+=(by-mark by-link ${sees_host:+by-source})
		fi
		pick "steer[$r]" "${kinds[@]}"
		[ -z "${nat[$r]}" ] && [ "${role[$r]}" != agent ] || sees_host=
	done
}

describe() {
	local r words=()

	for r in "${routers[@]}"; do
		# shellcheck disable=SC2206 # drops the empty ones
		words+=("$r:" "${role[$r]}" ${vrf[$r]} ${nat[$r]} ${steer[$r]}
			${firewall[$r]:+${firewall[$r]}/${opens[$r]}} ${flowtable[$r]}
			${clamp[$r]} "${link[$r]};")
	done
	echo "${words[*]}"
}

# Both collect a node's lines, to be run at once.
ip_line() {
	batch[$1]+="${*:2}"$'\n'
}

rule() {
	rules[$1]+="add rule inet mix ${*:2}"$'\n'
}

# link_address NODE NEIGHBOUR
link_address() {
	echo "198.19.${link_number[$1-$2]}.${node_number[$1]}"
}

# bring_up NODE NEIGHBOUR DEVICE
bring_up() {
	local n=${node_number[$2]} mac

	mac="lladdr 2:0:0:0:0:$n dev $3"
	[ -z "${vrf[$1]}" ] || ip_line "$1" link set "$3" master red
	ip_line "$1" link set "$3" up
	ip_line "$1" address replace "fe80::${node_number[$1]}/64" dev "$3" nodad
	ip_line "$1" neigh replace "198.19.${link_number[$1-$2]}.$n" "$mac"
	ip_line "$1" neigh replace "fe80::$n" "$mac"
}

# add_route NODE NEIGHBOUR DEVICE ADDRESS4 ADDRESS6 [TABLE]
add_route() {
	local n=${node_number[$2]} table=${6:-${vrf[$1]:+table 9}} via4 via6

	if [[ $3 != wg-* ]]; then
		via4="via 198.19.${link_number[$1-$2]}.$n onlink" via6="via fe80::$n"
	fi
	if [ -z "${vrf[$1]}" ]; then
		via4+=" src ${ip4[$1]}" via6+=" src ${ip6[$1]}"
	fi
	ip_line "$1" route replace "$4" "$via4" dev "$3" "$table"
	ip_line "$1" route replace "$5" "$via6" dev "$3" "$table"
}

# add_wireguard NODE NEIGHBOUR
add_wireguard() {
	local n=${node_number[$1]} other=${node_number[$2]}

	on "$1" ip link add "wg-$2" up type wireguard
	on "$1" wg set "wg-$2" listen-port $((7000 + other)) \
		private-key <(echo "${secret[n % 2]}") peer "${public[other % 2]}" \
		endpoint "$(link_address "$2" "$1"):$((7000 + n))" allowed-ips 0.0.0.0/0,::/0
}

# add_ipsec INDEX: for the origin's traffic with the host, or with all on that side
add_ipsec() {
	local r=${line[$1]} next=${line[$1 + 1]} near=("${line[@]:0:$1+1}")
	local a b node ends family direction

	[ "${link[$r]}" = ipsec ] || near=(host)
	a=$(link_address "$r" "$next") b=$(link_address "$next" "$r")
	for ends in "src $a dst $b" "src $b dst $a"; do
		for node in "$r" "$next"; do
			ip_line "$node" xfrm state add "$ends" proto esp spi 256 mode tunnel \
				flag af-unspec aead "rfc4106(gcm(aes)) 0x$(printf %02x {1..20}) 128"
		done
	done
	for node in "${near[@]}"; do
		for family in 4 6; do
			local -n ip=ip$family
			local there="src ${ip[$node]} dst ${ip[origin]}"
			local back="src ${ip[origin]} dst ${ip[$node]}"
			local out="tmpl src $a dst $b proto esp mode tunnel"
			local in="tmpl src $b dst $a proto esp mode tunnel"

			ip_line "$r" xfrm policy add "$there" dir out "$out"
			ip_line "$next" xfrm policy add "$back" dir out "$in"
			for direction in in fwd; do
				ip_line "$next" xfrm policy add "$there" dir "$direction" "$out"
				ip_line "$r" xfrm policy add "$back" dir "$direction" "$in"
			done
		done
	done
}

# add_links INDEX: from that node to the next
add_links() {
	local r=${line[$1]} next=${line[$1 + 1]} device=to ends from to

	case ${link[$r]} in
	vlan) device=vlan ;;
	wireguard) device=wg ;;
	*ipsec) add_ipsec "$1" ;;
	esac
	up[$r]=$device-$next down[$next]=$device-$r
	if [[ ${steer[$r]} == by-* ]]; then
		on "$r" ip link add "side-$next" address "2:0:0:0:0:${node_number[$r]}" \
			type veth peer "side-$r" address "2:0:0:0:0:${node_number[$next]}" \
			netns "$(netns "$next")"
	fi

	for ends in "$r $next" "$next $r"; do
		read -r from to <<<"$ends"
		[ -z "${clamp[$r]}" ] || ip_line "$from" link set "to-$to" mtu 1420
		case $device in
		vlan) ip_line "$from" link add "vlan-$to" link "to-$to" type vlan id 5 ;;
		wg) add_wireguard "$from" "$to" && ip_line "$from" link set "wg-$to" mtu 1340 ;;
		esac
		[ "$device" = wg ] || bring_up "$from" "$to" "$device-$to"
		watch_link "$from" "to-$to"
		if [[ ${steer[$r]} == by-* ]]; then
			bring_up "$from" "$to" "side-$to"
			watch_link "$from" "side-$to"
		fi
	done
}

# watch_link NODE DEVICE: counts the data that leaves by it, unless that is ESP
watch_link() {
	local name=${2//-/_}

	rules[$1]+="table netdev watch {
		counter $1_$name {}
		chain $name {
			type filter hook egress device $2 priority 0
			meta l4proto esp accept
			meta length > 600 counter name $1_$name
		}
	}; "
}

add_routes() {
	local r=${line[$1]} j

	for j in "${!line[@]}"; do
		if ((j < $1)); then
			add_route "$r" "${line[$1 - 1]}" "${down[$r]}" \
				"${ip4[${line[j]}]}" "${ip6[${line[j]}]}"
		elif ((j > $1)); then
			add_route "$r" "${line[$1 + 1]}" "${up[$r]}" \
				"${ip4[${line[j]}]}" "${ip6[${line[j]}]}"
		fi
	done
	[ "$r" = origin ] || add_route "$r" "${line[$1 + 1]}" "${up[$r]}" "${forbidden[@]}"
}

# add_steering ROUTER NEXT
add_steering() {
	local selectors

	case ${steer[$1]} in
	bit)
		rule "$1" prerouting 'meta mark set meta mark | 0x10000'
		rule "$1" output 'meta mark set meta mark | 0x10000'
		return
		;;
	by-source) selectors=("from ${ip4[host]}" "from ${ip6[host]}") ;;
	by-link) selectors=("iif ${down[$1]} to ${ip4[origin]}" "iif ${down[$1]} to ${ip6[origin]}") ;;
	by-mark)
		rule "$1" prerouting 'iif != lo tcp dport 80 meta mark set 7'
		selectors=('fwmark 7' 'fwmark 7')
		;;
	*) return ;;
	esac
	add_route "$1" "$2" "side-$2" "${ip4[origin]}" "${ip6[origin]}" 'table 7'
	on "$1" bash -ec "ip -4 rule add ${selectors[0]} table 7 priority 900
		ip -6 rule add ${selectors[1]} table 7 priority 900"
}

# The output chain stays open: an agent must be allowed to fetch.
add_firewall() {
	local chain refuse=${firewall[$1]}

	rule "$1" forward "ip daddr ${forbidden[0]} $refuse"
	rule "$1" forward "ip6 daddr ${forbidden[1]} $refuse"
	rule "$1" forward 'tcp dport 80 ct state new accept'
	rule "$1" input 'iif lo accept'
	rule "$1" input 'meta l4proto { esp, icmpv6 } accept'
	rule "$1" input 'udp dport 7000-7009 accept'
	[ "${opens[$1]}" = nothing ] || rule "$1" input 'tcp dport 80 ct state new accept'
	for chain in forward input; do
		rule "$1" "$chain" 'ct state established,related accept'
		[[ ${opens[$1]} != @(all|udp) ]] || rule "$1" "$chain" "$UDP accept"
		[ "${opens[$1]}" != all ] || rule "$1" "$chain" "$IPIP accept"
		rule "$1" "$chain" 'ct state invalid drop'
		rule "$1" "$chain" "$refuse"
	done
}

# add_rules INDEX
add_rules() {
	local r=${line[$1]} next=${line[$1 + 1]} out

	rules[$r]+='table inet mix {
		chain prerouting { type filter hook prerouting priority mangle; }
		chain input { type filter hook input priority filter; }
		chain forward { type filter hook forward priority filter; }
		chain output { type route hook output priority mangle; }
		chain out { type nat hook postrouting priority srcnat; }
	}'$'\n'
	add_steering "$r" "$next"
	if [ -n "${clamp[$r]}" ] || [[ ${link[$r]} == @(wireguard|*ipsec) ]]; then
		rule "$r" forward 'tcp flags & syn == syn tcp option maxseg size set 1280'
		rule "$r" output 'icmp code frag-needed drop'
		rule "$r" output 'icmpv6 type packet-too-big drop'
	fi
	if [ -n "${flowtable[$r]}" ]; then
		rules[$r]+="add flowtable inet mix fast { hook ingress priority 0;
			devices = { to-${line[$1 - 1]}, to-$next }; }; "
		rule "$r" forward 'meta l4proto { tcp, udp } flow add @fast'
	fi
	if [ -n "${nat[$r]}" ]; then
		out="oifname { ${up[$r]}, side-$next }"
		rule "$r" out "$out ip saddr 198.18.0.0/24 snat ip to ${ip4[$r]}"
		rule "$r" out "$out ip6 saddr 2001:db8::/64 snat ip6 to ${ip6[$r]}"
	fi
	[ -z "${firewall[$r]}" ] || add_firewall "$r"
}

build() {
	local i node

	topology host-source-middle-proxy-origin
	ip_line origin address add "${forbidden[0]}" dev lo
	ip_line origin address add "${forbidden[1]}" dev lo nodad
	for node in "${routers[@]}"; do
		[ -z "${vrf[$node]}" ] || ip_line "$node" link add red up type vrf table 9
	done
	for i in 0 1 2 3; do
		add_links "$i"
	done
	for i in "${!line[@]}"; do
		add_routes "$i"
		((i % 4 == 0)) || add_rules "$i"
	done
	for node in "${line[@]}"; do
		on "$node" ip -batch - <<<"${batch[$node]}"
	done
	for node in "${line[@]:1}"; do
		on "$node" nft -f - <<<"${rules[$node]}"
	done
	serve origin 80
}

turn_on() {
	agent proxy '[intercept]'
	case ${role[middle]} in
	agent) agent middle '[intercept]' ;;
	invisible) on middle tpotctl set ports 80 invisible on ;;
	esac
	case ${role[source]} in
	agent) agent source "[intercept]\nclients = ${ip4[host]}, ${ip6[host]}" ;;
	gateway) on source tpotctl set gateway "${ip4[host]},${ip6[host]}" ;;
	esac
	on source tpotctl set offer 80
}

# fetch NODE SECONDS ADDRESS...: prints how each ended
fetch() {
	local address

	for address in "${@:3}"; do
		on "$1" peer fetch -w "$2" "$address" 80 32 32 2>&1 || true &
	done | sort | tr '\n' ,
}

# Prints the links that have carried data since the last call.
links_used() {
	local node rest

	for node in "${line[@]:1}"; do
		rest=$(on "$node" nft reset counters)
		while [[ $rest =~ counter\ ([a-z_]+)\ \{[^0-9]*[1-9](.*) ]]; do
			echo -n " ${BASH_REMATCH[1]}"
			rest=${BASH_REMATCH[2]}
		done
	done
}

# try off|on
try() {
	local client now name

	for client in "${clients[@]}"; do
		expect "with tpot $1, the result for $client" \
			"$(fetch "$client" "$patience" "${ip4[origin]}" "${ip6[origin]}")" \
			'done origin,done origin,'
		now=$(links_used)
		[ "$1" = on ] || used[$client]=$now
		[ "$client" != host ] || expect "the links used" "$now" '*source_to_host*'
		for name in $now; do
			[[ "${used[$client]} " == *" $name "* ]] ||
				fail "data of $client left by $name, and before only by${used[$client]}"
		done
	done
	if [ -n "${firewall[source]}${firewall[middle]}${firewall[proxy]}" ]; then
		expect "with tpot $1, what is forbidden" \
			"$(fetch host 2 "${forbidden[@]}")" '!(*done*)'
	fi
}

# mix SEED [control]: a control never turns tpot on
mix() {
	local clients=(host) node taken=0
	local -A used

	choose "$1"
	echo "seed $1: $(describe)"
	[ -n "${vrf[source]}" ] || clients+=(source)
	build
	try off
	if [ -n "${2:-}" ]; then
		for _ in {1..8}; do
			try off
		done
		return
	fi
	turn_on
	try on
	for node in middle proxy; do
		taken=$((taken + $(counter "$node" flows_opened)))
	done
	echo "# seed $1: $(describe) $taken tunnelled" >&"$progress"
	echo "$taken" >>"$tally"
}

test_mixed_routers_behave_as_they_did() {
	local seed failed=() unjudged=0 tally=$tmp/tally secret public

	: >"$tally"
	secret=("$(wg genkey)" "$(wg genkey)")
	public=("$(wg pubkey <<<"${secret[0]}")" "$(wg pubkey <<<"${secret[1]}")")
	# shellcheck disable=SC2086
	for seed in $(seq ${TPOT_MIXES:-4}); do
		# Not "sandbox ... ||", which would turn set -e off inside.
		sandbox mix "$seed" >"$tmp/output" 2>&1 &
		wait $! && continue
		sed 's/^/# /' "$tmp/output" >&"$progress"

		# Linux itself stalls some connections in a few mixes.
		sandbox mix "$seed" control >/dev/null 2>&1 &
		if wait $!; then
			failed+=("$seed")
		else
			echo "# seed $seed: not judged, as it fails without tpot" >&"$progress"
			unjudged=$((unjudged + 1))
		fi
	done
	expect "the seeds that failed" "${failed[*]}" ''
	((unjudged * 10 <= $(wc -l <"$tally"))) || fail "too many mixes were not judged"
	[ -n "${TPOT_MIXES:-}" ] ||
		expect "the flows that were tunnelled" "$(<"$tally")" '*[1-9]*'
}

exec {progress}>&1
run_tests "$@"
