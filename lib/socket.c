// SPDX-License-Identifier: GPL-2.0-or-later
/* The sockets at the two ends of a flow. */

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "family.h"
#include "flow.h"
#include "prefix.h"

/* The kernel cuts this down to net.core.somaxconn. */
#define BACKLOG 65535

/* Accepted sockets inherit it. A bridge forgets a connection that stays silent. */
#define KEEPALIVE_SECONDS 60

union address {
	struct sockaddr any;
	struct sockaddr_in in;
	struct sockaddr_in6 in6;
};

static int set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) ? -errno : 0;
}

static int get_endpoint(int fd, bool peer, struct tpot_endpoint *endpoint)
{
	union address addr = { 0 };
	socklen_t len = sizeof(addr);

	if (peer ? getpeername(fd, &addr.any, &len) :
		   getsockname(fd, &addr.any, &len))
		return -errno;
	if (!tpot_endpoint_from_sockaddr(endpoint, &addr.any))
		return -EAFNOSUPPORT;
	return 0;
}

static int bind_loopback(int fd, int family, uint16_t port)
{
	union address addr;

	memset(&addr, 0, sizeof(addr));
	addr.any.sa_family = family;
	if (family == AF_INET) {
		addr.in.sin_port = htons(port);
		addr.in.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	} else {
		addr.in6.sin6_port = htons(port);
		addr.in6.sin6_addr = in6addr_loopback;
	}
	return bind(fd, &addr.any, sizeof(addr)) ? -errno : 0;
}

static int start_listening(int fd, int family, uint16_t port, bool shared)
{
	int err;

	if (family == AF_INET)
		err = set_option(fd, SOL_IP, IP_TRANSPARENT, 1);
	else
		err = set_option(fd, SOL_IPV6, IPV6_TRANSPARENT, 1);
	if (err)
		return err;
	set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
	set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_SECONDS);

	/*
	 * The choice of a free port comes before SO_REUSEPORT, or it could fall
	 * on one that the caller already shares for another purpose.
	 */
	if (port) {
		set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
		set_option(fd, SOL_SOCKET, SO_REUSEPORT, shared);
	}
	err = bind_loopback(fd, family, port);
	if (err)
		return err;
	set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	set_option(fd, SOL_SOCKET, SO_REUSEPORT, shared);
	return listen(fd, BACKLOG) ? -errno : 0;
}

int tpot_socket_listen(int family, uint16_t *port, bool shared)
{
	struct tpot_endpoint bound = { 0 };
	int fd, err;

	if (family != AF_INET && family != AF_INET6)
		return -EAFNOSUPPORT;
	fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;

	err = start_listening(fd, family, *port, shared);
	if (!err)
		err = get_endpoint(fd, false, &bound);
	if (err) {
		close(fd);
		return err;
	}
	*port = bound.port;
	return fd;
}

int tpot_socket_offer(int fd, bool verified)
{
	return set_option(fd, SOL_SOCKET, SO_MARK,
			  verified ? TPOT_MARK_VERIFIED : TPOT_MARK_OFFER);
}

int tpot_socket_state(struct tpot *tpot, int fd)
{
	struct tpot_flow key = { 0 };
	int err = get_endpoint(fd, false, &key.source);

	if (!err)
		err = get_endpoint(fd, true, &key.origin);
	if (err)
		return tpot_nl_fail(&tpot->nl, err, "%s", strerror(-err));
	return tpot_flow_state(tpot, &key);
}
