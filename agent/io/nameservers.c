// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/nameservers.h"

#include <resolv.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "io/loop.h"

/*
 * Each try waits about twice as long as the last. From 1.32 on, c-ares starts at
 * 250 ms with a quick server whatever it is told, so it is the number of tries that
 * gives a look-up its 4 to 8 s. With 1.34, only the last try's 2 s or more are sure
 * for a server that is slow each time.
 */
#define TRY_MS 250
#define TRIES 5

struct dns_socket {
	struct list node;
	ev_io watcher;
};

static ares_channel channel;
static struct __res_state settings;
static struct timespec settings_time;
static struct list sockets = { &sockets, &sockets };

static void on_socket(UNUSED struct ev_loop *ev, ev_io *watcher, int events)
{
	ares_process_fd(channel,
			events & EV_READ ? watcher->fd : ARES_SOCKET_BAD,
			events & EV_WRITE ? watcher->fd : ARES_SOCKET_BAD);
}

static void forget_socket(int fd)
{
	struct dns_socket *sock;

	list_for_each_entry(sock, &sockets, node) {
		if (sock->watcher.fd == fd) {
			watch_set(&sock->watcher, false);
			list_del(&sock->node);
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

/* An empty file is one that is being written. */
static struct timespec read_settings_time(void)
{
	struct stat info;

	if (stat(_PATH_RESCONF, &info) || !info.st_size)
		return settings_time;
	return info.st_ctim;
}

/* c-ares reads it only once, and DHCP rewrites it. */
bool nameservers_have_changed(void)
{
	struct timespec time = read_settings_time();

	return channel && (time.tv_sec != settings_time.tv_sec ||
			   time.tv_nsec != settings_time.tv_nsec);
}

ares_channel nameservers_channel(void)
{
	struct ares_options options = {
		.timeout = TRY_MS,
		.tries = TRIES,
		.lookups = (char *)"f",
		.sock_state_cb = on_socket_state,
	};
	int given = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
		    ARES_OPT_SOCK_STATE_CB;

	if (channel)
		return channel;
#ifdef ARES_OPT_QUERY_CACHE
	/* With a size of 0. Ours is the only cache, and has a limit. */
	given |= ARES_OPT_QUERY_CACHE;
#endif
	settings_time = read_settings_time();
	/* Not every c-ares tells its search list. */
	if (res_ninit(&settings))
		return NULL;
	if (ares_init_options(&channel, &options, given) != ARES_SUCCESS) {
		channel = NULL;
		res_nclose(&settings);
	}
	return channel;
}

void nameservers_close(void)
{
	if (!channel)
		return;
	ares_destroy(channel);
	channel = NULL;
	res_nclose(&settings);
}

void nameservers_tick(void)
{
	if (channel)
		ares_process_fd(channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

bool nameservers_spell(struct buf *out, const char *name, unsigned int turn)
{
	unsigned int domains = 0, dots = 0, bare_turn;
	const char *end = name;

	for (; *end; end++)
		dots += *end == '.';
	if (end > name && end[-1] != '.')
		while (domains < MAXDNSRCH && settings.dnsrch[domains])
			domains++;
	if (turn > domains)
		return false;
	bare_turn = dots >= settings.ndots ? 0 : domains;
	buf_add(out, str_from(name));
	if (turn != bare_turn) {
		const char *domain = settings.dnsrch[turn - !bare_turn];

		buf_printf(out, ".%s", domain + (*domain == '.'));
	}
	buf_add_char(out, '\0');
	return true;
}
