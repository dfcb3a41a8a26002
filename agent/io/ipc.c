// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/ipc.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/rcu.h"
#include "io/socket.h"

struct header {
	uint32_t kind;
	uint32_t number;
};

struct unsent {
	struct list node;
	struct ipc_message message;
	char data[];
};

union rights {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

int ipc_pair(int fds[2])
{
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC,
		       0, fds))
		return -errno;
	for (int i = 0; i < 2; i++)
		socket_set_option(fds[i], SOL_SOCKET, SO_SNDBUF, IPC_DATA_MAX);
	return 0;
}

/* False if it has to wait. After any other failure, both ends read the end. */
static bool transmit(struct ipc *ipc, const struct ipc_message *message)
{
	struct header header = { message->kind, message->number };
	struct iovec parts[] = {
		{ &header, sizeof(header) },
		{ (void *)message->data.p, message->data.len },
	};
	struct msghdr packet = { .msg_iov = parts, .msg_iovlen = 2 };
	union rights rights;

	if (message->fd >= 0) {
		memset(&rights, 0, sizeof(rights));
		rights.header.cmsg_level = SOL_SOCKET;
		rights.header.cmsg_type = SCM_RIGHTS;
		rights.header.cmsg_len = CMSG_LEN(sizeof(int));
		memcpy(CMSG_DATA(&rights.header), &message->fd, sizeof(int));
		packet.msg_control = &rights;
		packet.msg_controllen = sizeof(rights);
	}
	if (sendmsg(ipc->fd, &packet, MSG_NOSIGNAL) >= 0)
		return true;
	if (errno == EAGAIN)
		return false;
	shutdown(ipc->fd, SHUT_WR);
	return true;
}

static void drop(struct unsent *unsent)
{
	if (unsent->message.fd >= 0)
		close(unsent->message.fd);
	list_del(&unsent->node);
	free(unsent);
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct ipc *ipc = container_of(watcher, struct ipc, writable);
	struct unsent *unsent, *next;

	list_for_each_entry_safe(unsent, next, &ipc->unsent, node) {
		if (!transmit(ipc, &unsent->message))
			return;
		drop(unsent);
	}
	watch_set(watcher, false);
}

void ipc_init(struct ipc *ipc, int fd,
	      void (*on_input)(struct ev_loop *, ev_io *, int))
{
	*ipc = (struct ipc){ .fd = fd };
	list_init(&ipc->unsent);
	watch_init(&ipc->readable, fd, EV_READ, on_input);
	watch_init(&ipc->writable, fd, EV_WRITE, on_writable);
}

void ipc_close(struct ipc *ipc)
{
	struct unsent *unsent, *next;

	if (ipc->fd < 0)
		return;
	list_for_each_entry_safe(unsent, next, &ipc->unsent, node)
		drop(unsent);
	watch_set(&ipc->readable, false);
	watch_set(&ipc->writable, false);
	watch_disown(ipc->fd);
	close(ipc->fd);
	ipc->fd = -1;
	buf_free(&ipc->in);
}

void ipc_send(struct ipc *ipc, struct ipc_message message)
{
	struct unsent *unsent;

	assert(message.data.len <= IPC_DATA_MAX);
	if (ipc->fd < 0 ||
	    (list_empty(&ipc->unsent) && transmit(ipc, &message)))
		return;
	if (message.fd >= 0) {
		message.fd = fcntl(message.fd, F_DUPFD_CLOEXEC, 0);
		if (message.fd < 0)
			shutdown(ipc->fd, SHUT_WR);
	}
	unsent = must_alloc(sizeof(*unsent) + message.data.len);
	if (message.data.len)
		message.data.p =
			memcpy(unsent->data, message.data.p, message.data.len);
	unsent->message = message;
	list_add_tail(&unsent->node, &ipc->unsent);
	watch_set(&ipc->writable, true);
}

int ipc_receive(struct ipc *ipc, struct ipc_message *message)
{
	struct header header;
	struct iovec parts[] = {
		{ &header, sizeof(header) },
		{ buf_reserve(&ipc->in, IPC_DATA_MAX), IPC_DATA_MAX },
	};
	union rights rights;
	struct msghdr packet = { .msg_iov = parts,
				 .msg_iovlen = 2,
				 .msg_control = &rights,
				 .msg_controllen = sizeof(rights) };
	ssize_t got = recvmsg(ipc->fd, &packet, MSG_CMSG_CLOEXEC);

	/* A peer that left something unread is reported ahead of its last words. */
	if (got < 0 && errno == ECONNRESET)
		got = recvmsg(ipc->fd, &packet, MSG_CMSG_CLOEXEC);
	if (got < 0)
		return -errno;
	if ((size_t)got < sizeof(header))
		return -EPIPE;
	*message = (struct ipc_message){ header.kind, header.number, -1,
					 str_make(parts[1].iov_base,
						  got - sizeof(header)) };
	if (CMSG_FIRSTHDR(&packet))
		memcpy(&message->fd, CMSG_DATA(&rights.header), sizeof(int));
	return 0;
}

int ipc_await(struct ipc *ipc, struct ipc_message *message)
{
	struct pollfd input = { .fd = ipc->fd, .events = POLLIN };
	int err;

	while ((err = ipc_receive(ipc, message)) == -EAGAIN) {
		rcu_thread_offline();
		poll(&input, 1, -1);
		rcu_thread_online();
	}
	return err;
}
