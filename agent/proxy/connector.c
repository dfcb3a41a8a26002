// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdlib.h>

#include "io/alloc.h"
#include "io/route.h"
#include "proxy/connector.h"

/* A link that is connected, and whose TLS is not yet up. */
struct handshake {
	struct link *link; /* NULL once it is handed out */
	ev_timer timeout;
	bool is_late;
};

void connector_start(struct connector *connector, const struct destination *to,
		     enum connect_mode mode, struct task *task)
{
	*connector = (struct connector){
		.to = *to,
		.mode = mode,
		.dns.task = task,
	};
}

void connector_stop(struct connector *connector)
{
	struct handshake *handshake = connector->handshake;

	dns_cancel(&connector->dns);
	dial_free(connector->dial);
	connector->dial = NULL;
	if (!handshake)
		return;
	timer_stop(&handshake->timeout);
	if (handshake->link)
		link_close(handshake->link, false);
	free(handshake);
	connector->handshake = NULL;
}

static enum dns_result resolve(struct connector *connector,
			       struct addr_list *addrs)
{
	const struct destination *to = &connector->to;

	addrs->count = 1;
	addrs->items[0] = to->addr;
	if (!to->name.len || addr_parse(&addrs->items[0], to->name))
		return DNS_YES;
	return dns_resolve(to->name, addrs, &connector->dns);
}

/* It is the addresses that are checked, so no spelling of a name gets by. */
static void keep_allowed(const struct destination *to, struct addr_list *addrs)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < addrs->count; i++) {
		if ((!to->may_be_local && addr_is_local(&addrs->items[i])) ||
		    (to->must_be_public && addr_is_private(&addrs->items[i])) ||
		    (to->must_be_remote && !route_is_remote(&addrs->items[i])))
			continue;
		addrs->items[count] = addrs->items[i];
		addr_set_port(&addrs->items[count++], to->port);
	}
	addrs->count = count;
}

static struct link *take_idle(const struct connector *connector,
			      const struct addr_list *addrs)
{
	struct link *link = NULL;

	if (connector->mode != CONNECT_ANY)
		return NULL;
	for (unsigned int i = 0; !link && i < addrs->count; i++)
		link = pool_take(&addrs->items[i],
				 tls_peer_id(&connector->to.tls),
				 connector->dns.task);
	return link;
}

static struct link *begin(struct connector *connector, struct failure *failure)
{
	struct addr_list addrs;
	enum dns_result found = resolve(connector, &addrs);
	struct link *link;

	if (found != DNS_YES) {
		*failure = failure_of(found == DNS_NO ? FAIL_DNS : FAIL_NONE);
		return NULL;
	}
	keep_allowed(&connector->to, &addrs);
	if (!addrs.count) {
		*failure = failure_of(FAIL_LOCAL_TARGET);
		return NULL;
	}
	link = take_idle(connector, &addrs);
	if (!link)
		connector->dial =
			dial_start(&addrs, connector->mode == CONNECT_VERIFIED,
				   proxy.live->agent.connect_timeout_ms,
				   connector->dns.task);
	return link;
}

static struct link *shake_hands(struct connector *connector,
				struct failure *failure)
{
	struct handshake *handshake = connector->handshake;
	struct link *link = handshake->link;
	int result = link_secure(link, &connector->to.tls);

	if (!result) {
		handshake->link = NULL;
		return link;
	}
	if (result == -EKEYREJECTED)
		*failure = (struct failure){ FAIL_CERTIFICATE,
					     tls_verdict(link->tls) };
	else if (result != -EAGAIN)
		*failure = failure_of(FAIL_TLS);
	else if (handshake->is_late)
		*failure = failure_of(FAIL_CONNECT_TIMEOUT);
	return NULL;
}

static void on_handshake_late(UNUSED struct ev_loop *ev, ev_timer *timer,
			      UNUSED int events)
{
	struct handshake *handshake =
		container_of(timer, struct handshake, timeout);

	handshake->is_late = true;
	task_post(handshake->link->task);
}

static struct link *secure(struct connector *connector, struct link *link,
			   struct failure *failure)
{
	struct handshake *handshake;

	if (!connector->to.tls.roots)
		return link;
	handshake = must_zalloc(sizeof(*handshake));
	handshake->link = link;
	timer_init(&handshake->timeout, on_handshake_late);
	timer_start(&handshake->timeout, proxy.live->agent.connect_timeout_ms);
	connector->handshake = handshake;
	return shake_hands(connector, failure);
}

static struct link *finish(struct connector *connector, struct failure *failure)
{
	union addr peer;
	int fd = dial_take(connector->dial, &peer);

	if (fd == -EINPROGRESS)
		return NULL;
	connector_stop(connector);
	if (fd >= 0)
		return secure(connector,
			      link_new(fd, &peer, connector->dns.task),
			      failure);

	if (fd == -ETIMEDOUT)
		*failure = failure_of(FAIL_CONNECT_TIMEOUT);
	else if (fd != -EMFILE && fd != -ENFILE)
		*failure = (struct failure){ FAIL_CONNECT, -fd };
	else if (pool_flush(NULL))
		task_post(connector->dns.task);
	else
		*failure = (struct failure){ FAIL_OVERLOAD, -fd };
	return NULL;
}

struct link *connector_step(struct connector *connector,
			    struct failure *failure)
{
	struct link *link;

	*failure = failure_of(FAIL_NONE);
	if (connector->handshake)
		link = shake_hands(connector, failure);
	else if (connector->dial)
		link = finish(connector, failure);
	else
		link = begin(connector, failure);
	if (link || failure->kind)
		connector_stop(connector);
	return link;
}
