// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "io/inherit.h"
#include "io/socket.h"

/* The kernel cuts this down to net.core.somaxconn. */
#define BACKLOG 65535

#define KEEPALIVE_PROBES 6
#define KEEPALIVE_IDLE_MAX_S 32767U
/* Under [intercept] bridge, a connection that is silent for 3 minutes is lost. */
#define SILENCE_MAX_S 120

static atomic_uint keepalive_idle_s = 60;

bool socket_set_option(int fd, int level, int option, int value)
{
	return !setsockopt(fd, level, option, &value, sizeof(value));
}

int socket_get_option(int fd, int level, int option)
{
	socklen_t len = sizeof(int);
	int value = 0;

	getsockopt(fd, level, option, &value, &len);
	return value;
}

static void turn_on(int fd, int level, int option)
{
	socket_set_option(fd, level, option, 1);
}

int socket_open(sa_family_t family)
{
	int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	return fd < 0 ? -errno : fd;
}

int socket_fail(int fd)
{
	int err = -errno;

	close(fd);
	return err;
}

static int open_listener(const union addr *addr, bool shared)
{
	int fd = socket_open(addr->sa.sa_family);

	if (fd < 0)
		return fd;
	turn_on(fd, SOL_SOCKET, SO_REUSEADDR);
	if (shared)
		turn_on(fd, SOL_SOCKET, SO_REUSEPORT);
	if (addr->sa.sa_family == AF_INET6)
		turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
	if (!bind(fd, &addr->sa, addr_len(addr)) &&
	    (!shared || !listen(fd, BACKLOG)))
		return fd;
	return socket_fail(fd);
}

int socket_check_free(const union addr *addr)
{
	int fd;

	if (inherit_overlaps(addr))
		return 0;
	fd = open_listener(addr, false);
	if (fd < 0)
		return fd;
	close(fd);
	return 0;
}

int socket_listen(const union addr *addr)
{
	int fd = inherit_take(SOCK_STREAM, &addr->sa, addr_len(addr));

	if (fd >= 0)
		return fd;
	fd = open_listener(addr, true);
	if (fd >= 0)
		inherit_offer(fd);
	return fd;
}

void socket_explain_listen(char *text, size_t size, const union addr *addr,
			   int err)
{
	char place[ADDR_STRLEN];

	snprintf(
		text, size, "cannot listen on %s: %s%s",
		addr_format(addr, place), strerror(-err),
		err == -EACCES ?
			"; use a port above 1023, or give tpotd CAP_NET_BIND_SERVICE" :
			"");
}

void socket_set_keepalive(unsigned int ms)
{
	keepalive_idle_s = MIN(ms / 2000, KEEPALIVE_IDLE_MAX_S);
}

void socket_tune(int fd)
{
	int idle = MIN((int)keepalive_idle_s, SILENCE_MAX_S);
	int probing = 2 * (int)keepalive_idle_s - idle;

	turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
	socket_set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, SOCKET_LOWAT);
	socket_set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, MAX(idle, 1));
	socket_set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL,
			  MAX(probing / KEEPALIVE_PROBES, 1));
	socket_set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
	turn_on(fd, SOL_SOCKET, SO_KEEPALIVE);
}

ssize_t socket_read(int fd, struct buf *buf, size_t most)
{
	ssize_t got = recv(fd, buf_reserve(buf, most), most, 0);

	if (got < 0)
		return -errno;
	buf->end += got;
	return got;
}

static ssize_t count_sent(ssize_t sent)
{
	if (sent >= 0)
		return sent;
	return errno == EAGAIN ? 0 : -errno;
}

static ssize_t send_buf(int fd, struct buf *buf, int flags)
{
	struct str s = buf_str(buf);
	ssize_t sent;

	if (!s.len)
		return 0;
	sent = count_sent(send(fd, s.p, s.len, MSG_NOSIGNAL | flags));
	if (sent > 0)
		buf_consume(buf, sent);
	return sent;
}

static ssize_t send_with_memory(int fd, struct buf *buf, struct span *span)
{
	size_t first = buf_len(buf);
	struct iovec parts[] = {
		{ (void *)buf_str(buf).p, first },
		{ (void *)span->data, span->len },
	};
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = 2 };
	ssize_t sent = count_sent(sendmsg(fd, &message, MSG_NOSIGNAL));

	if (sent > 0) {
		first = MIN(first, (size_t)sent);
		buf_consume(buf, first);
		span_skip(span, sent - first);
	}
	return sent;
}

static ssize_t send_with_file(int fd, struct buf *buf, struct span *span)
{
	ssize_t first = send_buf(fd, buf, MSG_MORE);
	off_t offset = span->offset;
	ssize_t sent;

	if (first < 0 || buf_len(buf))
		return first;

	sent = sendfile(fd, span->fd, &offset, span->len);
	if (!sent)
		return -EIO; /* the file was cut short */
	sent = count_sent(sent);
	if (sent < 0)
		return sent;
	span_skip(span, sent);
	return first + sent;
}

ssize_t socket_send(int fd, struct buf *buf, struct span *span)
{
	if (!span || !span->len)
		return send_buf(fd, buf, 0);
	if (!span->data)
		return send_with_file(fd, buf, span);
	if (span->len > MIN(buf_room(buf), BUF_SMALL))
		return send_with_memory(fd, buf, span);

	/* A short copy costs less than a second segment in the call. */
	buf_add(buf, str_make(span->data, span->len));
	span_skip(span, span->len);
	return send_buf(fd, buf, 0);
}

int socket_unsent(int fd)
{
	int bytes = 0;

	ioctl(fd, SIOCOUTQ, &bytes);
	return bytes;
}

int socket_take_error(int fd)
{
	return -socket_get_option(fd, SOL_SOCKET, SO_ERROR);
}

bool socket_peer_vanished(ssize_t err)
{
	return err == -ETIMEDOUT || err == -EHOSTUNREACH || err == -ENETUNREACH;
}

bool socket_is_retransmitting(int fd)
{
	struct tcp_info info = {};
	socklen_t len = sizeof(info);

	getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &len);
	return info.tcpi_retransmits;
}

void socket_set_reset(int fd, bool on)
{
	struct linger at_once = { .l_onoff = on };

	setsockopt(fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof(at_once));
}
