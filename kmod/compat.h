/* SPDX-License-Identifier: GPL-2.0 */
/* Every difference between the supported kernels. */
#ifndef _TPOT_COMPAT_H
#define _TPOT_COMPAT_H

#include <net/genetlink.h>
#include <net/tcp.h>

#include "features.h"

#ifdef HAVE_NET_GSO_H
#include <net/gso.h>
#endif

#ifndef GENL_MCAST_CAP_NET_ADMIN
#define GENL_MCAST_CAP_NET_ADMIN GENL_UNS_ADMIN_PERM
#endif

#ifndef CONFIG_SYN_COOKIES
#define tpot_cookie_check(version, ip, tcp) 0
#elif defined(HAVE_COOKIE_ARGUMENT)
#define tpot_cookie_check(version, ip, tcp) \
	__cookie_v##version##_check(ip, tcp, ntohl((tcp)->ack_seq) - 1)
#else
#define tpot_cookie_check(version, ip, tcp) __cookie_v##version##_check(ip, tcp)
#endif

#ifdef HAVE_LOOKUP_HASHINFO
#define tpot_tcp_lookup(lookup, net, ...) \
	lookup(net, (net)->ipv4.tcp_death_row.hashinfo, __VA_ARGS__)
#else
#define tpot_tcp_lookup(lookup, net, ...) lookup(net, __VA_ARGS__)
#endif

/* What the UDP tunnel calls take for a struct socket. */
#ifdef HAVE_UDP_TUNNEL_SOCK
#define tpot_tunnel_sock(socket) ((socket)->sk)
#else
#define tpot_tunnel_sock(socket) (socket)
#endif

#ifndef HAVE_SYSTEM_DFL_WQ
#define system_dfl_wq system_unbound_wq
#define system_percpu_wq system_wq
#endif

#endif /* _TPOT_COMPAT_H */
