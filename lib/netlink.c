// SPDX-License-Identifier: GPL-2.0-or-later

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "netlink.h"

int tpot_nl_open(struct tpot_nl *nl, int bus)
{
	int size = TPOT_NL_BUFFER, on = 1;
	int err;

	memset(nl, 0, sizeof(*nl));
	nl->buf = calloc(1, TPOT_NL_BUFFER);
	if (!nl->buf)
		return tpot_nl_fail(nl, -ENOMEM, "out of memory");

	nl->socket = mnl_socket_open2(bus, SOCK_CLOEXEC | SOCK_NONBLOCK);
	if (!nl->socket || mnl_socket_bind(nl->socket, 0, MNL_SOCKET_AUTOPID)) {
		err = -errno;
		tpot_nl_close(nl);
		return tpot_nl_fail(nl, err, "can't open a netlink socket: %s",
				    strerror(-err));
	}

	mnl_socket_setsockopt(nl->socket, NETLINK_EXT_ACK, &on, sizeof(on));
	mnl_socket_setsockopt(nl->socket, NETLINK_CAP_ACK, &on, sizeof(on));
	setsockopt(mnl_socket_get_fd(nl->socket), SOL_SOCKET, SO_SNDBUF, &size,
		   sizeof(size));
	return 0;
}

void tpot_nl_close(struct tpot_nl *nl)
{
	if (nl->socket)
		mnl_socket_close(nl->socket);
	free(nl->buf);
	nl->socket = NULL;
	nl->buf = NULL;
}

int tpot_nl_adopt(struct tpot_nl *nl, int fd)
{
	struct mnl_socket *socket = mnl_socket_fdopen(fd);
	int err = -errno;

	if (!socket) {
		close(fd);
		return tpot_nl_fail(nl, err, "can't use a netlink socket: %s",
				    strerror(-err));
	}
	mnl_socket_close(nl->socket);
	nl->socket = socket;
	return 0;
}

int tpot_nl_fail(struct tpot_nl *nl, int err, const char *format, ...)
{
	char text[sizeof(nl->error)]; /* an argument may be nl->error */
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	snprintf(nl->error, sizeof(nl->error), "%s", text);
	return err;
}

static int fail_plainly(struct tpot_nl *nl, int err)
{
	return tpot_nl_fail(nl, err, "%s", strerror(-err));
}

struct nlmsghdr *tpot_nl_start(struct tpot_nl *nl, uint16_t type,
			       uint16_t flags)
{
	struct nlmsghdr *nlh = mnl_nlmsg_put_header(nl->buf);

	nlh->nlmsg_type = type;
	nlh->nlmsg_flags = NLM_F_REQUEST | flags;
	return nlh;
}

/* NLMSG_ERROR and NLMSG_DONE both start with an errno, and may say more. */
static int read_verdict(struct tpot_nl *nl, const struct nlmsghdr *nlh)
{
	const struct nlmsgerr *verdict = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[NLMSGERR_ATTR_MSG + 1];
	size_t size = sizeof(verdict->error);
	const char *text = NULL;

	if (nlh->nlmsg_type == NLMSG_ERROR)
		size = sizeof(*verdict);
	if (mnl_nlmsg_get_payload_len(nlh) < size)
		return fail_plainly(nl, -EBADMSG);
	if (verdict->error >= 0)
		return 0;

	if (nlh->nlmsg_type == NLMSG_ERROR)
		nl->failed_type = verdict->msg.nlmsg_type;
	if (nlh->nlmsg_flags & NLM_F_ACK_TLVS) {
		tpot_nl_index(nlh, size, attrs, NLMSGERR_ATTR_MSG);
		text = tpot_nl_string(attrs[NLMSGERR_ATTR_MSG]);
	}
	if (text)
		return tpot_nl_fail(nl, verdict->error, "%s", text);
	return fail_plainly(nl, verdict->error);
}

static int dispatch(struct tpot_nl *nl, int len, tpot_nl_fn *fn, void *arg)
{
	const struct nlmsghdr *nlh = (const void *)nl->buf;
	int err = 0;

	for (; !err && mnl_nlmsg_ok(nlh, len);
	     nlh = mnl_nlmsg_next(nlh, &len)) {
		if (nlh->nlmsg_type == NLMSG_ERROR ||
		    nlh->nlmsg_type == NLMSG_DONE) {
			err = read_verdict(nl, nlh);
		} else if (fn && nlh->nlmsg_type >= NLMSG_MIN_TYPE) {
			err = fn(nlh, arg);
			if (err)
				fail_plainly(nl, err);
		}
	}
	return err;
}

static ssize_t receive(struct tpot_nl *nl)
{
	return mnl_socket_recvfrom(nl->socket, nl->buf, TPOT_NL_BUFFER);
}

int tpot_nl_read(struct tpot_nl *nl, tpot_nl_fn *fn, void *arg)
{
	ssize_t len = receive(nl);

	if (len < 0)
		return errno == EAGAIN ? -EAGAIN : fail_plainly(nl, -errno);
	return dispatch(nl, (int)len, fn, arg);
}

/*
 * The kernel answers within the send, and queues each part of a dump within the
 * read of the part before. So the exchange is over when the socket is empty,
 * and emptying it even after an error leaves nothing for the next request.
 */
int tpot_nl_talk(struct tpot_nl *nl, size_t len, tpot_nl_fn *fn, void *arg)
{
	ssize_t got;
	int err = 0;

	nl->failed_type = 0;
	if (mnl_socket_sendto(nl->socket, nl->buf, len) < 0)
		return fail_plainly(nl, -errno);

	while ((got = receive(nl)) >= 0) {
		if (!err)
			err = dispatch(nl, (int)got, fn, arg);
	}
	if (errno == EAGAIN)
		return err;

	if (!err)
		err = fail_plainly(nl, -errno);
	while (receive(nl) >= 0)
		;
	return err;
}

static void index_payload(const void *payload, size_t len,
			  const struct nlattr **table, uint16_t max)
{
	const char *end = (const char *)payload + len;
	const struct nlattr *attr = payload;

	for (size_t type = 0; type <= max; type++)
		table[type] = NULL;
	for (; mnl_attr_ok(attr, (int)(end - (const char *)attr));
	     attr = mnl_attr_next(attr)) {
		if (mnl_attr_get_type(attr) <= max)
			table[mnl_attr_get_type(attr)] = attr;
	}
}

void tpot_nl_index(const struct nlmsghdr *nlh, size_t header,
		   const struct nlattr **table, uint16_t max)
{
	size_t len = mnl_nlmsg_get_payload_len(nlh);

	index_payload(mnl_nlmsg_get_payload_offset(nlh, header),
		      len > header ? len - header : 0, table, max);
}

void tpot_nl_index_nest(const struct nlattr *nest, const struct nlattr **table,
			uint16_t max)
{
	index_payload(mnl_attr_get_payload(nest),
		      mnl_attr_get_payload_len(nest), table, max);
}

uint64_t tpot_nl_number(const struct nlattr *attr)
{
	switch (attr ? mnl_attr_get_payload_len(attr) : 0) {
	case sizeof(uint8_t):
		return mnl_attr_get_u8(attr);
	case sizeof(uint16_t):
		return mnl_attr_get_u16(attr);
	case sizeof(uint32_t):
		return mnl_attr_get_u32(attr);
	case sizeof(uint64_t):
		return mnl_attr_get_u64(attr);
	default:
		return 0;
	}
}

const char *tpot_nl_string(const struct nlattr *attr)
{
	if (!attr || mnl_attr_validate(attr, MNL_TYPE_NUL_STRING))
		return NULL;
	return mnl_attr_get_str(attr);
}

bool tpot_nl_string_is(const struct nlattr *attr, const char *text)
{
	const char *string = tpot_nl_string(attr);

	return string && !strcmp(string, text);
}
