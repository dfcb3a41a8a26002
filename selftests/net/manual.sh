# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
# Follows a section of the manual, block by block, as its reader would.
#
# A block that starts "# HOST, HOST: PATH" is a file, and is saved there. In a
# console block, a command after "HOST# " or "HOST$ " must succeed and print the
# lines below it, where an ellipsis is any text. One that ends in a comment, such
# as "# a few times", is run until it does.
#
# Each host has its own name and folders. There is no systemd and no sshd, so only
# "systemctl" and "scp" are not run as printed: service() starts the daemon as its
# unit does, and the file is just copied.

guest_only=1
# shellcheck source=selftests/net/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

declare -A keeper daemon
private=(/etc/{tpot,apt,ssl/certs,nginx/sites-enabled} /run/tpot /srv/www
	/var/cache/{tpot,apt} /var/lib/{apt,dpkg,nginx} /var/log/{tpot,nginx})

# root HOST: prints where its files are seen from outside
root() {
	echo "/proc/${keeper[$1]}/root"
}

# at HOST COMMAND: in a shell there
at() {
	nsenter -t "${keeper[$1]}" -n -m -u -w bash -o pipefail -c "$2" </dev/null
}

# save HOST PATH: from standard input
save() {
	cat >"/proc/${keeper[$1]}/root$2"
}

boot() {
	mkdir "${tmp:?}/$1"
	# shellcheck disable=SC2016 # for the inner shell
	start "$1" unshare --mount --uts sh -ec 'mount -a -T "$1/fstab"; cd "$1/$2"
		echo "$2" >/proc/sys/kernel/hostname; : >up; exec sleep infinity' \
		- "$tmp" "$1"
	keeper[$1]=$pid
}

# hosts CHAIN...: a topology with the addresses and names of the recipes' table
hosts() {
	local row='^\| .([a-z0-9]+). \| ([0-9.]+) \| ([a-z.]*)' line node

	topology "$@"
	while read -r line; do
		[[ $line =~ $row ]] || continue
		ip4[${BASH_REMATCH[1]}]=${BASH_REMATCH[2]}
		echo "${BASH_REMATCH[2]} ${BASH_REMATCH[3]} ${BASH_REMATCH[1]}"
	done <"$top/docs/guides/recipes.md" >"$tmp/hosts"

	mkdir -p "${private[@]}"
	printf 'tmpfs %s tmpfs mode=755\n' "${private[@]}" >"$tmp/fstab"
	echo "$tmp/hosts /etc/hosts none bind" >>"$tmp/fstab"
	for node in "${nodes[@]}"; do
		restore_node "$node"
		boot "$node"
	done
	for node in "${nodes[@]}"; do
		wait_for test -e "$tmp/$node/up"
	done
}

# service HOST restart|stop tpot|nginx|squid
service() {
	local enter=(nsenter -t "${keeper[$1]}" -m -u) log=$tmp/$1-$3.log

	if [ -n "${daemon[$1-$3]:-}" ]; then
		kill "${daemon[$1-$3]}"
		wait_for is_gone "${daemon[$1-$3]}"
		daemon[$1-$3]=
	fi
	case "$2 $3" in
	'stop '*) return ;;
	'restart tpot')
		start "$1" "${enter[@]}" tpotd 2>"$log"
		wait_for says "$log" 'is ready'
		;;
	'restart nginx')
		rm -f /run/nginx.pid # which it writes once it listens
		start "$1" "${enter[@]}" nginx -g 'daemon off; master_process off;' \
			2>"$log"
		wait_for test -s /run/nginx.pid
		;;
	'restart squid')
		start "$1" "${enter[@]}" squid -N -d 1 2>"$log"
		wait_for says "$log" 'Accepting ICP'
		;;
	*) fail "no stand-in for: systemctl $2 $3" ;;
	esac
	daemon[$1-$3]=$pid
}

# prints HOST COMMAND TEXT: leaves what it did print in $printed
prints() {
	local pattern=${3//[][\\*?()]/\\&}

	if ! printed=$(at "$1" "$2" 2>&1); then
		printed+=" (and it failed)"
		return 1
	fi
	# shellcheck disable=SC2053
	[[ $printed == ${pattern//…/*} ]]
}

# type_in HOST COMMAND TEXT: carries on after a mismatch, to show them all
type_in() {
	local limit=$((SECONDS + patience)) words

	if [[ $2 == systemctl\ * ]]; then
		read -ra words <<<"$2"
		service "$1" "${words[@]:1}"
		return
	fi
	if [[ $2 =~ ^scp\ (.*)\ (.*):(.*) ]]; then
		cp "$(root "$1")${BASH_REMATCH[1]}" \
			"$(root "${BASH_REMATCH[2]}")${BASH_REMATCH[3]}"
		return
	fi
	until prints "$@"; do
		[[ $2 == *'  # '* ]] && ((SECONDS < limit)) && continue
		printf '%s\n' "$1: $2" "printed:" "$printed" "and not:" "$3"
		mismatches=$((mismatches + 1))
		break
	done
}

follow_console() {
	local prompt='^([a-z0-9]+)[#$] (.*)' line host='' command text

	while IFS= read -r line; do
		if [[ $line =~ $prompt ]]; then
			set -- "${BASH_REMATCH[@]:1}"
			[ -z "$host" ] || type_in "$host" "$command" "${text%$'\n'}"
			host=$1 command=$2 text=
		else
			text+=$line$'\n'
		fi
	done <<<"${1}end# "
}

# follow_block LANGUAGE TEXT
follow_block() {
	local place=$'^# ([a-z0-9, ]+): (/[^\n]+)' host path

	if [ "$1" = console ]; then
		[ -n "$files_only" ] || follow_console "$2"
		return
	fi
	[[ $2 =~ $place ]] || fail "this block doesn't say where it goes: $2"
	path=${BASH_REMATCH[2]}
	for host in ${BASH_REMATCH[1]//,/}; do
		printf %s "$2" | save "$host" "$path"
	done
}

# follow PAGE HEADING [files]: with "files", runs none of its commands
follow() {
	local files_only=${3:-} mismatches=0 blocks=0 lines line heading=''
	local language='' text printed

	mapfile -t lines <"$top/docs/guides/$1"
	for line in "${lines[@]}"; do
		[[ $line != '## '* ]] || heading=${line#'## '}
		[ "$heading" = "$2" ] || continue
		case $line in
		'```')
			follow_block "$language" "$text"
			language='' blocks=$((blocks + 1))
			;;
		'```'*) language=${line:3} text= ;;
		*) text+=$line$'\n' ;;
		esac
	done
	((blocks)) || fail "$1 has no blocks under '$2'"
	expect "the number of commands that went otherwise" "$mismatches" 0
}
