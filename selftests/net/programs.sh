# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# The programs that tests run on their nodes.

launcher=()

# counter NODE NAME: prints one of the module's counters
counter() {
	[[ $(on "$1" tpotctl -j stats) =~ \"$2\":\ *([0-9]+) ]] ||
		fail "$1 has no counter $2"
	echo "${BASH_REMATCH[1]}"
}

has_counted() {
	(($(counter "$1" "$2") >= ${3:-1}))
}

# expect_counted NODE NAME...: each is above zero
expect_counted() {
	local stats name

	stats=$(on "$1" tpotctl -j stats)
	for name in "${@:2}"; do
		[[ $stats =~ \"$name\":\ *[1-9] ]] || fail "$1 counted no $name"
	done
}

# tunnel_field NODE FIELD: prints that field of each live flow, on one line
tunnel_field() {
	local rest values=()

	rest=$(on "$1" tpotctl -j tunnels)
	while [[ $rest =~ \"$2\":\ *\"?([^\",}[:space:]]*)(.*) ]]; do
		values+=("${BASH_REMATCH[1]}")
		rest=${BASH_REMATCH[2]}
	done
	echo "${values[*]}"
}

says() {
	[[ -e $1 && $(<"$1") == *"$2"* ]]
}

# serve NODE PORT [OPTION...]: a peer server that gives NODE as its name
serve() {
	start "$1" peer serve "${@:3}" "$1" "$2" >"${tmp:?}/peer-$1-$2.log" 2>&1
	wait_for says "$tmp/peer-$1-$2.log" ready
}

# proxy NODE [OPTION...]: the module's proxy role, in front of a peer server
proxy() {
	serve "$1" 3129 -t "${@:2}"
	on "$1" tpotctl set ports 80 listener 3129
}

# transfer NODE ADDRESS DOWN UP [MARKS COMMAND...]
#
# Moves that many KiB each way at once on one connection to port 80, checks
# every byte, and sets $served_by. COMMAND is run MARKS times on the way, with
# the mark's number, while data flows; more data follows each run.
transfer() {
	local line to from client

	served_by=
	coproc on "$1" peer fetch -w "${patience:?}" -m "${5:-0}" "$2" 80 "$3" "$4"
	client=$!
	exec {from}<&"${COPROC[0]}" {to}>&"${COPROC[1]}"
	while read -r -u "$from" line; do
		case $line in
		mark*)
			"${@:6}" "${line#mark }"
			(echo >&"$to") 2>/dev/null || true # it may be gone
			;;
		done*) served_by=${line#done } ;;
		esac
	done
	exec {from}<&- {to}>&-
	wait "$client" || true
	[ -n "$served_by" ]
}

# expect_served NODE ADDRESS SERVER [KIB]
expect_served() {
	expect "the server that $1 reached at $2" \
		"$(on "$1" peer fetch -w "$patience" "$2" 80 "${4:-64}" "${4:-64}")" \
		"done $3"
}

# agent NODE CONFIG: starts tpotd, and sets $pid. Its log is $tmp/NODE.log.
# It is run by the command in the array $launcher, if there is one.
agent() {
	printf '[agent]\nname = %s\nworkers = 1\ncontrol = %s\n%b\n' \
		"$1" "$tmp/$1.sock" "$2" >"$tmp/$1.conf"
	TPOT_SUPERVISED=1 start "$1" "${launcher[@]}" tpotd -c "$tmp/$1.conf" \
		2>"$tmp/$1.log"
	wait_for says "$tmp/$1.log" ready
}

is_listening() {
	[ -n "$(on "$1" ss -Hltn "sport = $2")" ]
}

# web_server NODE [PORT [SETTINGS]]: nginx serving $tmp/www with a lifetime of
# an hour, on port 80 by default. It logs each request to $tmp/access.
web_server() {
	mkdir -p "$tmp/www"
	cat >"$tmp/nginx.conf" <<-EOF
		daemon off;
		master_process off;
		pid $tmp/nginx.pid;
		events {}
		http {
			log_format brief '\$remote_addr \$request_method \$uri';
			access_log $tmp/access brief;
			client_max_body_size 0;
			$(printf "%s_temp_path $tmp/spool; " \
			client_body proxy fastcgi uwsgi scgi)
			server {
				listen ${2:-80} sndbuf=128k;
				listen [::]:${2:-80} sndbuf=128k;
				root $tmp/www;
				expires 1h;
				${3:-}
				location /put/ { dav_methods PUT; }
				location /post { return 200 "posted\n"; }
			}
		}
	EOF
	mkdir -p "$tmp/www/put"
	start "$1" nginx -e "$tmp/nginx.log" -c "$tmp/nginx.conf"
	wait_for is_listening "$1" "${2:-80}"
}

# capture NODE DEVICE FILE [FILTER]: until "end_capture"
capture() {
	start "$1" tcpdump -Z root -i "$2" -s 200 --immediate-mode -U -w "$3" \
		"${@:4}" 2>"$3.log"
	capturing=${pid:?}
	wait_for says "$3.log" listening
}

end_capture() {
	kill -INT "$capturing"
	wait_for is_gone "$capturing"
}
