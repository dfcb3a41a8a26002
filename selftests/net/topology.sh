# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Networks of namespaces, with IPv4 and IPv6.
#
# Node number N has the addresses 198.18.0.N and 2001:db8::N on its loopback
# device, as ${ip4[NODE]} and ${ip6[NODE]}, and everything it sends has them.
# Its device toward a neighbour is named to-NEIGHBOUR. All nodes forward.

declare -A ip4 ip6 node_number neighbours link_number
nodes=()

netns() {
	echo "tpot$$-$1"
}

# on NODE COMMAND...
on() {
	nsenter "--net=/run/netns/tpot$$-$1" "${@:2}"
}

# Prints the rest of the "ip route" arguments for NODE's way to NEIGHBOUR.
via4() {
	echo "via 198.19.${link_number[$1-$2]}.${node_number[$2]} dev to-$2"
}

via6() {
	echo "via fe80::${node_number[$2]} dev to-$2"
}

# print_route NODE DESTINATION NEIGHBOUR
print_route() {
	local n=${node_number[$3]}

	echo "route replace ${ip4[$2]} src ${ip4[$1]}" \
		"via 198.19.${link_number[$1-$3]}.$n dev to-$3"
	echo "route replace ${ip6[$2]} src ${ip6[$1]} via fe80::$n dev to-$3"
}

# route NODE DESTINATION NEIGHBOUR: replaces one route, in both families
route() {
	ip -n "tpot$$-$1" -batch - <<<"$(print_route "$@")"
}

# Shortest paths; the link that was named first wins a tie.
print_routes() {
	local -A first=([$1]=$1)
	local queue=("$1") i next

	for ((i = 0; i < ${#queue[@]}; i++)); do
		for next in ${neighbours[${queue[i]}]}; do
			[ -z "${first[$next]:-}" ] || continue
			first[$next]=${first[${queue[i]}]}
			((i)) || first[$next]=$next
			queue+=("$next")
			print_route "$1" "$next" "${first[$next]}"
		done
	done
}

print_addresses() {
	local n=${node_number[$1]} next

	echo "link set lo up"
	echo "address replace ${ip4[$1]} dev lo"
	echo "address replace ${ip6[$1]} dev lo nodad"
	for next in ${neighbours[$1]}; do
		echo "address replace 198.19.${link_number[$1-$next]}.$n/24 dev to-$next"
		echo "address replace fe80::$n/64 dev to-$next nodad"
		echo "link set to-$next addrgenmode none"
		echo "link set to-$next up"
	done
	# Fixed neighbours spare the first packet a second's wait for ARP.
	for next in ${neighbours[$1]}; do
		n=${node_number[$next]}
		echo "neigh replace 198.19.${link_number[$1-$next]}.$n dev to-$next" \
			"lladdr 2:0:0:0:0:$n"
		echo "neigh replace fe80::$n dev to-$next lladdr 2:0:0:0:0:$n"
	done
}

# restore_node NODE: its addresses, neighbours and routes, as they first were
restore_node() {
	{ print_addresses "$1" && print_routes "$1"; } >"${tmp:?}/plan"
	ip -n "tpot$$-$1" -batch "$tmp/plan"
}

add_node() {
	nodes+=("$1")
	node_number[$1]=${#nodes[@]}
	ip4[$1]=198.18.0.${#nodes[@]}
	ip6[$1]=2001:db8::${#nodes[@]}
	plan+="netns add tpot$$-$1"$'\n'
}

add_link() {
	link_number[$1-$2]=$((${#link_number[@]} / 2))
	link_number[$2-$1]=${link_number[$1-$2]}
	neighbours[$1]+=" $2"
	neighbours[$2]+=" $1"
	plan+="link add to-$2 netns tpot$$-$1 address 2:0:0:0:0:${node_number[$1]}"
	plan+=" type veth peer to-$1 netns tpot$$-$2"
	plan+=" address 2:0:0:0:0:${node_number[$2]}"$'\n'
}

# A socket that is still closing would keep its namespace, and the flows there.
# Without -n, ss would search the services file for each socket's ports.
abort_connections() {
	local node

	for node in "${nodes[@]}"; do
		on "$node" ss -HKtn
	done >/dev/null 2>&1
}

remove_nodes() {
	ip -force -batch - <<<"$(printf "netns delete tpot$$-%s\n" "${nodes[@]}")" \
		2>/dev/null
}

# topology CHAIN...: such as "topology a-b-c-d b-x-d". Once in a test.
topology() {
	local chain node previous plan=

	for chain; do
		previous=
		for node in ${chain//-/ }; do
			[ -n "${ip4[$node]:-}" ] || add_node "$node"
			[ -z "$previous" ] || add_link "$previous" "$node"
			previous=$node
		done
	done

	defer remove_nodes
	defer abort_connections
	ip -batch - <<<"$plan"
	for node in "${nodes[@]}"; do
		on "$node" sysctl -qw net.ipv4.ip_forward=1 \
			net.ipv6.conf.all.forwarding=1 \
			net.ipv4.conf.all.rp_filter=0
		restore_node "$node"
	done
}

# filter NODE HOOK RULES [PRIORITY]: adds an nftables chain to "inet test"
filter() {
	on "$1" nft -f - <<<"table inet test { chain $2 {
		type filter hook $2 priority ${4:-0}
		$3
	}; }"
}

unfilter() {
	on "$1" nft delete table inet test
}

# offloads on|off NODE...: on all their links
offloads() {
	local node next

	for node in "${@:2}"; do
		for next in ${neighbours[$node]}; do
			on "$node" ethtool -K "to-$next" tx "$1" rx "$1" sg "$1" \
				tso "$1" gso "$1" gro "$1" >/dev/null
		done
	done
}

# link_mtu NODE NEIGHBOUR BYTES
link_mtu() {
	ip -n "tpot$$-$1" link set "to-$2" mtu "$3"
	ip -n "tpot$$-$2" link set "to-$1" mtu "$3"
}

# plain_tproxy NODE PORT: a transparent proxy of the usual kind, for IPv4
plain_tproxy() {
	filter "$1" prerouting \
		"tcp dport 80 tproxy ip to :$2 meta mark set 9 accept" mangle
	ip -n "tpot$$-$1" -batch - <<<"rule add fwmark 9 table 9
		route add local 0.0.0.0/0 dev lo table 9"
}

# masquerade NODE NEIGHBOUR: what leaves toward it gets NODE's address
masquerade() {
	on "$1" nft -f - <<<"table inet nat { chain out {
		type nat hook postrouting priority srcnat
		oifname to-$2 snat ip to ${ip4[$1]} random
		oifname to-$2 ip6 saddr 2001:db8::/32 snat ip6 to ${ip6[$1]} random
	}; }"
}

# What a failed test leaves for its reader.
describe_nodes() {
	local node log

	for node in "${nodes[@]}"; do
		on "$node" tpotctl -j stats 2>/dev/null |
			grep -o '"[a-z_]*": *[1-9][0-9]*' | tr -d '" ' |
			xargs -r echo "$node:"
	done
	for log in "$tmp"/*.log; do
		[ ! -s "$log" ] || tail -v -n 12 "$log"
	done
}

# Pieces of rules for "filter".
# shellcheck disable=SC2034
OFFER='tcp option 253 exists' STRIP='reset tcp option 253' \
	IPIP='meta l4proto { 4, 41 }' UDP='udp dport 5450'

# echo_option NODE: SYN-ACKs that it forwards gain a copy of an offer, written
# over their timestamps
echo_option() {
	filter "$1" forward 'tcp flags == syn | ack @th,208,16 0x080a \
		@th,208,32 set 0xfd085450 @th,240,32 set 0 @th,272,16 set 0x0101'
}
