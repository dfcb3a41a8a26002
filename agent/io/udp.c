// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/udp.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/log.h"
#include "io/inherit.h"
#include "io/loop.h"
#include "io/socket.h"

#define READS_PER_TURN 64

static __thread struct udp *heard; /* linked by @next */
static atomic_bool is_silent;

bool udp_open(struct udp *udp, const union addr *addr, const char *section)
{
	char error[256];
	int on = 1;

	udp->fd = inherit_take(SOCK_DGRAM, &addr->sa, addr_len(addr));
	if (udp->fd >= 0)
		return true;
	udp->fd = socket(addr->sa.sa_family,
			 SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (udp->fd >= 0 && addr->sa.sa_family == AF_INET6)
		setsockopt(udp->fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on));
	if (udp->fd >= 0 && !bind(udp->fd, &addr->sa, addr_len(addr))) {
		if (addr_port(addr))
			inherit_offer(udp->fd);
		return true;
	}
	socket_explain_listen(error, sizeof(error), addr, -errno);
	log_line("[%s] %s", section, error);
	if (udp->fd >= 0)
		close(udp->fd);
	return false;
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct udp *udp = container_of(watcher, struct udp, readable);
	char bytes[UINT16_MAX];

	for (int i = 0; i < READS_PER_TURN; i++) {
		union addr from = {};
		socklen_t len = sizeof(from);
		ssize_t got = recvfrom(udp->fd, bytes, sizeof(bytes), 0,
				       &from.sa, &len);

		if (got < 0)
			return;
		udp->hear(str_make(bytes, got), &from);
	}
}

void udp_listen(struct udp *udp,
		void (*hear)(struct str bytes, const union addr *from))
{
	struct udp **link = &heard;

	while (*link && *link != udp)
		link = &(*link)->next;
	udp->hear = hear;
	if (hear) {
		watch_init(&udp->readable, udp->fd, EV_READ, on_readable);
		udp->next = NULL;
		*link = udp;
	} else if (*link) {
		*link = udp->next;
	}
	watch_set(&udp->readable, hear);
}

/* Other threads may be about to send, so each number stays in use. */
void udp_hand_over(void)
{
	int spare = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	is_silent = true;
	for (; heard; heard = heard->next) {
		watch_set(&heard->readable, false);
		watch_disown(heard->fd);
		if (spare >= 0)
			dup3(spare, heard->fd, O_CLOEXEC);
	}
	if (spare >= 0)
		close(spare);
}

void udp_send(const struct udp *udp, const union addr *to, struct str bytes)
{
	if (!is_silent)
		sendto(udp->fd, bytes.p, bytes.len, 0, &to->sa, addr_len(to));
}
