# shellcheck shell=bash disable=SC2034
# SPDX-License-Identifier: GPL-2.0-or-later
# The network of chain.sh, with a fleet, and an origin that has two names.

# shellcheck source=selftests/net/chain.sh
source "$(dirname "${BASH_SOURCE[0]}")/chain.sh"

# The fleet may decrypt only the first.
listed=files.example unlisted=bank.example
origin_ca='Example Public CA'

# new_certificate NAME SUBJECT [OPTION...]: $tmp/NAME.pem and $tmp/NAME.key
new_certificate() {
	openssl req -x509 -config /dev/null -days 90 -subj "/CN=$2" -noenc \
		-newkey ec -pkeyopt ec_paramgen_curve:P-256 \
		-keyout "${tmp:?}/$1.key" -out "$tmp/$1.pem" "${@:3}" 2>>"$tmp/openssl.out"
}

# From now on agents and curl find both names at "origin", and curl trusts only
# the fleet. The host's own files stay as they are.
name_origin() {
	echo "${ip4[origin]} $listed $unlisted" >"$tmp/hosts"
	# shellcheck disable=SC2016 # for the inner shell
	launcher=(unshare --mount sh -ec 'mount --bind "$0" /etc/hosts; exec "$@"'
		"$tmp/hosts")
	# The system's authorities take seconds to load in an emulator.
	launcher+=(env SSL_CERT_FILE=/dev/null)
	mkdir "$tmp/no-roots"
	export CURL_HOME=$tmp
	cat >"$tmp/.curlrc" <<-EOF
		resolve = $listed:443:${ip4[origin]}
		resolve = $unlisted:443:${ip4[origin]}
		cacert = $tmp/fleet/ca.pem
		capath = $tmp/no-roots
	EOF
}

# https_topology [CHAIN...]: with the fleet and the origin's certificate
https_topology() {
	topology client-edge-router-core-origin router-alt-origin "$@"
	new_certificate origin-ca "$origin_ca" \
		-addext basicConstraints=critical,CA:TRUE
	new_certificate origin "$listed" \
		-CA "$tmp/origin-ca.pem" -CAkey "$tmp/origin-ca.key" \
		-addext "subjectAltName=DNS:$listed,DNS:$unlisted"
	tpotctl fleet init "$tmp/fleet" >/dev/null
	name_origin
}

# https_network [CHAIN...]: that, and nginx on ports 80 and 443
https_network() {
	https_topology "$@"
	web_server origin 80 "listen 443 ssl sndbuf=128k;
		ssl_certificate $tmp/origin.pem; ssl_certificate_key $tmp/origin.key;"
	url=http://${ip4[origin]}
}

# fleet_agent NODE --decrypt|--parent CONFIG: sets $pid
fleet_agent() {
	tpotctl fleet issue "$tmp/fleet" "$1" "$tmp/$1.pem" "$2" "$listed" >/dev/null
	agent "$1" "identity = $tmp/$1.pem\n[https]\norigin-ca = $tmp/origin-ca.pem\n$3"
}

# https_agents [EDGE...]: at the core, at "edge" and at those. "edge2" serves
# "client2". Sets $core and $edge to pids.
https_agents() {
	local node

	fleet_agent core --parent '[intercept]'
	core=${pid:?}
	for node in "$@" edge; do
		fleet_agent "$node" --decrypt \
			"[intercept]\nclients = ${ip4[${node/edge/client}]}"
	done
	edge=$pid
}

# issuer_for NODE HOST ROOT: prints who signed the certificate that NODE is shown.
# Fails unless that leads to the authority in the file ROOT.
issuer_for() {
	local report

	report=$(on "$1" curl -sS --noproxy '*' -m "${patience:?}" --cacert "$3" \
		-o /dev/null -w '%{certs}' "https://$2/") || return
	[[ $report =~ Issuer:[^$'\n']*CN\ ?=\ ?([^$'\n']*) ]] &&
		echo "${BASH_REMATCH[1]}"
}
