// SPDX-License-Identifier: GPL-2.0
#include <ares.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "io/alloc.h"
#include "io/loop.h"
#include "io/resolver.h"

#define TRY_MS 1500
#define TRIES 2
#define TICK_MS 100

struct question {
	resolver_fn *done;
	void *arg;
};

struct dns_socket {
	struct list node;
	ev_io watcher;
};

static ares_channel channel;
static struct timespec settings_time;
static struct list sockets = { &sockets, &sockets };
static unsigned int open_questions;
static ev_timer tick;

static void on_socket(UNUSED struct ev_loop *ev, ev_io *watcher, int events)
{
	ares_process_fd(channel,
			events & EV_READ ? watcher->fd : ARES_SOCKET_BAD,
			events & EV_WRITE ? watcher->fd : ARES_SOCKET_BAD);
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	ares_process_fd(channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
	if (!open_questions)
		timer_stop(timer);
}

static void forget_socket(int fd)
{
	struct list *pos;

	list_for_each(pos, &sockets) {
		struct dns_socket *sock =
			container_of(pos, struct dns_socket, node);

		if (sock->watcher.fd == fd) {
			watch_set(&sock->watcher, false);
			list_del(pos);
			free(sock);
			return;
		}
	}
}

static void on_socket_state(UNUSED void *arg, int fd, int read, int write)
{
	struct dns_socket *sock;

	forget_socket(fd);
	if (!read && !write)
		return;
	sock = must_alloc(sizeof(*sock));
	watch_init(&sock->watcher, fd,
		   (read ? EV_READ : 0) | (write ? EV_WRITE : 0), on_socket);
	watch_set(&sock->watcher, true);
	list_add_tail(&sock->node, &sockets);
}

/* c-ares reads resolv.conf only once, and DHCP rewrites it. */
static bool settings_have_changed(void)
{
	struct stat info = {};
	bool changed;

	stat("/etc/resolv.conf", &info);
	changed = info.st_ctim.tv_sec != settings_time.tv_sec ||
		  info.st_ctim.tv_nsec != settings_time.tv_nsec;
	settings_time = info.st_ctim;
	return changed;
}

static bool open_channel(void)
{
	struct ares_options options = {
		.timeout = TRY_MS,
		.tries = TRIES,
		.sock_state_cb = on_socket_state,
	};

	if (settings_have_changed())
		resolver_stop();
	if (channel)
		return true;

	timer_init(&tick, on_tick);
	if (ares_init_options(&channel, &options,
			      ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
				      ARES_OPT_SOCK_STATE_CB) != ARES_SUCCESS)
		channel = NULL;
	return channel;
}

static void on_answer(void *arg, int status, UNUSED int timeouts,
		      struct ares_addrinfo *info)
{
	struct resolver_answer answer = { .ttl = UINT_MAX };
	struct ares_addrinfo_node *node = info ? info->nodes : NULL;
	struct ares_addrinfo_cname *alias = info ? info->cnames : NULL;
	struct question *question = arg;

	answer.is_unknown = status == ARES_ENOTFOUND || status == ARES_ENODATA;
	for (; alias; alias = alias->next)
		answer.ttl = MIN(answer.ttl, (unsigned int)MAX(alias->ttl, 0));
	for (; node && answer.count < RESOLVER_MAX_ADDRS;
	     node = node->ai_next) {
		addr_set(&answer.addrs[answer.count++], node->ai_addr);
		answer.ttl =
			MIN(answer.ttl, (unsigned int)MAX(node->ai_ttl, 0));
	}
	if (info)
		ares_freeaddrinfo(info);
	open_questions--;
	question->done(question->arg, &answer);
	free(question);
}

void resolver_ask(const char *name, resolver_fn *done, void *arg)
{
	struct ares_addrinfo_hints hints = { .ai_socktype = SOCK_STREAM };
	struct question *question = must_alloc(sizeof(*question));

	question->done = done;
	question->arg = arg;
	open_questions++;
	if (!open_channel()) {
		on_answer(question, ARES_ENOTINITIALIZED, 0, NULL);
		return;
	}
	if (!ev_is_active(&tick))
		timer_start(&tick, TICK_MS);
	ares_getaddrinfo(channel, name, NULL, &hints, on_answer, question);
}

void resolver_stop(void)
{
	if (!channel)
		return;
	ares_destroy(channel);
	channel = NULL;
	timer_stop(&tick);
}
