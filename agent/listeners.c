// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/log.h"
#include "io/addr.h"
#include "io/inherit.h"
#include "io/socket.h"
#include "listeners.h"
#include "peers/peers.h"
#include "request/settings.h"

static const struct listener for_proxy = { .mode = MODE_PROXY,
					   .section = "proxy" };
static const struct listener for_site = { .mode = MODE_SITE,
					  .section = "site" };
static const struct listener for_tls_proxy = { .mode = MODE_PROXY,
					       .section = "proxy, TLS",
					       .is_tls = true };
static const struct listener for_tls_site = { .mode = MODE_SITE,
					      .section = "site, TLS",
					      .is_tls = true };
static const struct listener for_intercept = { .mode = MODE_INTERCEPT,
					       .section = "intercept" };
static const struct listener for_cluster = { .mode = MODE_SERVICE,
					     .section = "cluster",
					     .service = &cluster_service };
static const struct listener for_share = { .mode = MODE_SERVICE,
					   .section = "share",
					   .service = &share_service };

struct binding *_Atomic bindings;
struct intercept_ports intercept_ports, inherited_ports;

static unsigned int worker_count(void)
{
	return proxy.config->agent.workers;
}

static bool has_sockets(const struct binding *binding)
{
	return binding->acceptors[0].fd >= 0;
}

static void close_sockets(struct binding *binding)
{
	for (unsigned int i = 0; i < binding->count; i++) {
		if (binding->acceptors[i].fd >= 0)
			close(binding->acceptors[i].fd);
		binding->acceptors[i].fd = -1;
	}
}

static int open_socket(struct listener *listener)
{
	uint16_t port = addr_port(&listener->addr);
	int fd;

	if (listener->mode != MODE_INTERCEPT || inherit_count(&listener->addr))
		return socket_listen(&listener->addr);
	fd = tpot_socket_listen(listener->addr.sa.sa_family, &port, true);
	addr_set_port(&listener->addr, port);
	if (fd >= 0)
		inherit_offer(fd);
	return fd;
}

/* Opens those of the first @count that it lacks. */
static int add_sockets(struct binding *binding, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		int fd;

		if (binding->acceptors[i].fd >= 0)
			continue;
		fd = open_socket(&binding->listener);
		if (fd < 0)
			return fd;
		socket_tune(fd);
		binding->acceptors[i].fd = fd;
	}
	return 0;
}

/*
 * A socket that joined inherited ones would be given connections at once, and
 * would reset them if this process failed to start. So it waits for the commit.
 */
static int open_sockets(struct binding *binding)
{
	unsigned int inherited = inherit_count(&binding->listener.addr);
	int err = add_sockets(binding, inherited ?: binding->count);

	if (err)
		close_sockets(binding);
	return err;
}

static struct binding *binding_new(const struct listener *kind,
				   const union addr *addr)
{
	unsigned int count = MAX(worker_count(), inherit_count(addr));
	struct binding *binding =
		must_zalloc(sizeof(*binding) + count * sizeof(struct acceptor));

	binding->count = count;
	binding->listener.mode = kind->mode;
	binding->listener.section = kind->section;
	binding->listener.service = kind->service;
	binding->listener.is_tls = kind->is_tls;
	binding->listener.addr = *addr;
	binding->listener.is_closed = true;
	for (unsigned int i = 0; i < count; i++)
		binding->acceptors[i] =
			(struct acceptor){ .listener = &binding->listener,
					   .fd = -1 };
	return binding;
}

static void append(struct binding *binding)
{
	struct binding *_Atomic *link = &bindings;

	while (*link)
		link = &(*link)->next;
	*link = binding;
}

static struct binding *binding_for(const struct listener *kind,
				   const union addr *configured)
{
	struct binding *added;
	union addr addr;

	addr_set(&addr, &configured->sa);
	for_each_binding(binding)
		if (binding->listener.section == kind->section &&
		    addr_equal(&binding->listener.addr, &addr))
			return binding;
	added = binding_new(kind, &addr);
	added->listener.configured = *configured;
	append(added);
	return added;
}

/* Would a socket of our own be in the way of asking whether @addr is free? */
static bool is_partly_ours(const union addr *addr)
{
	for_each_binding(binding)
		if (has_sockets(binding) &&
		    addr_overlaps(&binding->listener.addr, addr))
			return true;
	return false;
}

/* @addrs has @count, or ends sooner at one that has no family. */
static bool want(const struct listener *kind, const union addr *addrs,
		 size_t count, char error[CONFIG_ERROR_MAX])
{
	for (size_t i = 0; i < count && addrs[i].sa.sa_family; i++) {
		struct binding *binding = binding_for(kind, &addrs[i]);
		const union addr *addr = &binding->listener.addr;
		int err;

		binding->is_wanted = true;
		if (has_sockets(binding))
			continue;
		err = is_partly_ours(addr) ? 0 : socket_check_free(addr);
		if (!err)
			err = open_sockets(binding);
		if (err) {
			socket_explain_listen(error, CONFIG_ERROR_MAX, addr,
					      err);
			return false;
		}
	}
	return true;
}

static bool want_all(const struct listener *kind,
		     const struct config_sockaddrs *list,
		     char error[CONFIG_ERROR_MAX])
{
	return want(kind, list->items, list->count, error);
}

static int add_transparent(struct str host, uint16_t *port)
{
	struct binding *binding;
	union addr addr;
	int err;

	addr_parse(&addr, host);
	addr_set_port(&addr, *port);
	binding = binding_new(&for_intercept, &addr);
	err = open_sockets(binding);
	if (err) {
		free(binding);
		return err;
	}
	*port = addr_port(&binding->listener.addr);
	binding->is_wanted = true;
	append(binding);
	return 0;
}

static bool open_transparent(uint16_t *port, char error[CONFIG_ERROR_MAX])
{
	int err = add_transparent(STR("127.0.0.1"), port);

	if (err) {
		snprintf(error, CONFIG_ERROR_MAX,
			 "[intercept] cannot open a transparent listener: %s%s",
			 strerror(-err),
			 err == -EPERM ? "; it needs root or CAP_NET_ADMIN" :
					 "; is the loopback interface up?");
		return false;
	}
	err = add_transparent(STR("::1"), port);
	if (err)
		log_line("[intercept] IPv6 is not intercepted: %s",
			 strerror(-err));
	return true;
}

static bool want_transparent(uint16_t *port, char error[CONFIG_ERROR_MAX])
{
	return *port || open_transparent(port, error);
}

/* Connections that the old process has taken need rules, and so a listener. */
static bool keep_transparent(uint16_t *port, uint16_t inherited,
			     char error[CONFIG_ERROR_MAX])
{
	if (*port || !inherited)
		return true;
	*port = inherited;
	return open_transparent(port, error);
}

/* A transparent one is never closed: nothing comes to it unless it is steered. */
static bool is_transparent(const struct binding *binding)
{
	return binding->listener.mode == MODE_INTERCEPT;
}

bool listeners_prepare(const struct config *config,
		       char error[CONFIG_ERROR_MAX])
{
	for_each_binding(binding)
		binding->is_wanted = is_transparent(binding);
	if (!want_all(&for_proxy, &config->proxy.listen, error) ||
	    !want_all(&for_tls_proxy, &config->proxy.tls.listen, error))
		return false;
	for (size_t i = 0; i < config->site_count; i++)
		if (!want_all(&for_site, &config->sites[i].listen, error) ||
		    !want_all(&for_tls_site, &config->sites[i].tls.listen,
			      error))
			return false;
	if (!want(&for_cluster, &proxy.config->cluster.listen, 1, error) ||
	    !want(&for_share, &proxy.config->share.listen, 1, error))
		return false;
	if (!keep_transparent(&intercept_ports.offered, inherited_ports.offered,
			      error) ||
	    !keep_transparent(&intercept_ports.plain, inherited_ports.plain,
			      error))
		return false;
	if (!config->intercept.section.present)
		return true;
	return want_transparent(&intercept_ports.offered, error) &&
	       (!config->intercept.clients.count ||
		want_transparent(&intercept_ports.plain, error));
}

void listeners_commit(void)
{
	char text[ADDR_STRLEN];

	for_each_binding(binding) {
		struct listener *listener = &binding->listener;

		if (listener->is_closed == binding->is_wanted)
			log_line("%s on %s (%s)",
				 binding->is_wanted ? "listening" :
						      "no longer listening",
				 addr_format(&listener->addr, text),
				 listener->section);
		/* A worker that can't have a socket only stays idle. */
		if (listener->is_closed && binding->is_wanted)
			add_sockets(binding, binding->count);
		listener->is_closed = !binding->is_wanted;
		binding->has_clients = false;
	}
}

static void release_binding(struct rcu_head *rcu)
{
	free(container_of(rcu, struct binding, rcu));
}

void listeners_prune(void)
{
	struct binding *_Atomic *link = &bindings;

	while (*link) {
		struct binding *binding = *link;

		if (has_sockets(binding) || binding->has_clients) {
			link = &binding->next;
		} else {
			*link = binding->next;
			call_rcu(&binding->rcu, release_binding);
		}
	}
}

void listeners_abort(void)
{
	for_each_binding(binding)
		if (binding->listener.is_closed && !is_transparent(binding))
			close_sockets(binding);
	listeners_prune();
}

void listeners_close(bool is_handed_over)
{
	for_each_binding(binding) {
		binding->listener.is_handed_over = is_handed_over;
		binding->listener.is_closed = true;
	}
}

void listeners_visit(void (*visit)(const struct listener *listener, void *arg),
		     void *arg)
{
	for_each_binding(binding)
		if (!binding->listener.is_closed)
			visit(&binding->listener, arg);
}

const struct listener *listeners_find_tls_site(const union addr *at)
{
	for_each_binding(binding) {
		const struct listener *listener = &binding->listener;

		if (listener->section == for_tls_site.section &&
		    (!listener->is_closed || listener->is_handed_over) &&
		    addr_equal(&listener->configured, at))
			return listener;
	}
	return NULL;
}

void listeners_free(void)
{
	while (bindings) {
		struct binding *binding = bindings;

		bindings = binding->next;
		close_sockets(binding);
		free(binding);
	}
}
