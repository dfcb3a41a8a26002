#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Usage: features.sh COMPILER FLAGS...
#
# Writes features.h by compiling against the kernel's headers. Stable kernels
# take interface changes from newer ones, so a version number proves nothing.

compiles() {
	code=$1
	shift
	printf '%s\n' "$code" | "$@" -DKBUILD_MODNAME='"tpot"' -DMODULE \
		-Wno-missing-prototypes -Wno-missing-declarations \
		-fsyntax-only -x c - 2>/dev/null
}

if compiles '#include <net/tcp.h>
int probe(const struct iphdr *ip, const struct tcphdr *tcp)
{ return __cookie_v4_check(ip, tcp, 0); }' "$@"; then
	echo '#define HAVE_COOKIE_ARGUMENT'
fi

if compiles '#include <net/gso.h>' "$@"; then
	echo '#define HAVE_NET_GSO_H'
fi

if compiles '#include <net/inet_hashtables.h>
void *probe(struct net *net, struct inet_hashinfo *table)
{ return inet_lookup_established(net, table, 0, 0, 0, 0, 0); }' "$@"; then
	echo '#define HAVE_LOOKUP_HASHINFO'
fi

if compiles '#include <net/udp_tunnel.h>
void udp_tunnel_sock_release(struct sock *sk);' "$@"; then
	echo '#define HAVE_UDP_TUNNEL_SOCK'
fi

if compiles '#include <linux/workqueue.h>
void *probe(void) { return system_dfl_wq; }' "$@"; then
	echo '#define HAVE_SYSTEM_DFL_WQ'
fi
