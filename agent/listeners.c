// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/alloc.h"
#include "io/log.h"
#include "io/socket.h"
#include "listeners.h"

struct acceptor *listeners_of(const struct listeners *listeners,
			      unsigned int worker)
{
	return listeners->acceptors + worker * listeners->room;
}

static int open_socket(struct listener *listener)
{
	uint16_t port = addr_port(&listener->addr);
	int fd;

	if (listener->configured)
		return socket_listen(&listener->addr);
	fd = tpot_socket_listen(listener->addr.sa.sa_family, &port, true);
	addr_set_port(&listener->addr, port);
	return fd;
}

static void close_column(struct listeners *listeners, size_t index,
			 unsigned int workers)
{
	for (unsigned int worker = 0; worker < workers; worker++)
		if (listeners_of(listeners, worker)[index].fd >= 0)
			close(listeners_of(listeners, worker)[index].fd);
}

static int add(struct listeners *listeners, struct listener wanted)
{
	struct listener *listener = &listeners->items[listeners->count];

	*listener = wanted;
	for (unsigned int worker = 0; worker < listeners->workers; worker++) {
		int fd = open_socket(listener);

		if (fd < 0) {
			close_column(listeners, listeners->count, worker);
			return fd;
		}
		socket_tune(fd);
		listeners_of(listeners, worker)[listeners->count] =
			(struct acceptor){ .listener = listener, .fd = fd };
	}
	listeners->count++;
	return 0;
}

static bool is_open(const struct listeners *listeners, const union addr *addr)
{
	for (size_t i = 0; i < listeners->count; i++)
		if (addr_equal(&listeners->items[i].addr, addr))
			return true;
	return false;
}

static bool add_configured(struct listeners *listeners, enum entrance entrance,
			   const struct config_sockaddrs *addrs)
{
	for (size_t i = 0; i < addrs->count; i++) {
		struct listener wanted = { .entrance = entrance,
					   .configured = &addrs->items[i] };
		char text[ADDR_STRLEN];
		int err;

		addr_set(&wanted.addr, &addrs->items[i].sa);
		if (is_open(listeners, &wanted.addr))
			continue;
		err = socket_check_free(&wanted.addr);
		if (!err)
			err = add(listeners, wanted);
		if (err) {
			log_line(
				"cannot listen on %s: %s%s",
				addr_format(&wanted.addr, text), strerror(-err),
				err == -EACCES ?
					"; use a port above 1023, or give tpotd CAP_NET_BIND_SERVICE" :
					"");
			return false;
		}
	}
	return true;
}

static bool add_transparent(struct listeners *listeners, uint16_t *port)
{
	struct listener wanted = { .entrance = ENTRANCE_INTERCEPT };
	int err;

	addr_parse(&wanted.addr, STR("127.0.0.1"));
	err = add(listeners, wanted);
	if (err) {
		log_line("[intercept] cannot open a transparent listener: %s%s",
			 strerror(-err),
			 err == -EPERM ? "; it needs root or CAP_NET_ADMIN" :
					 "; is the loopback interface up?");
		return false;
	}
	*port = addr_port(&listeners->items[listeners->count - 1].addr);

	addr_parse(&wanted.addr, STR("::1"));
	addr_set_port(&wanted.addr, *port);
	err = add(listeners, wanted);
	if (err)
		log_line("[intercept] IPv6 is not intercepted: %s",
			 strerror(-err));
	return true;
}

bool listeners_open(struct listeners *listeners, const struct config *config)
{
	struct intercept_ports *ports = &listeners->ports;
	size_t room = 4 + config->proxy.listen.count;

	for (size_t i = 0; i < config->site_count; i++)
		room += config->sites[i].listen.count;
	*listeners = (struct listeners){
		.items = must_zalloc(room * sizeof(struct listener)),
		.acceptors = must_zalloc(room * config->agent.workers *
					 sizeof(struct acceptor)),
		.room = room,
		.workers = config->agent.workers,
	};

	if (config->proxy.section.present &&
	    !add_configured(listeners, ENTRANCE_PROXY, &config->proxy.listen))
		return false;
	for (size_t i = 0; i < config->site_count; i++)
		if (!add_configured(listeners, ENTRANCE_SITE,
				    &config->sites[i].listen))
			return false;
	if (!config->intercept.section.present)
		return true;
	return add_transparent(listeners, &ports->offered) &&
	       (!config->intercept.clients.count ||
		add_transparent(listeners, &ports->plain));
}

void listeners_free(struct listeners *listeners)
{
	for (size_t i = 0; i < listeners->count; i++)
		close_column(listeners, i, listeners->workers);
	free(listeners->items);
	free(listeners->acceptors);
}
