// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>

#include "base/memo.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/conn.h"
#include "io/dial.h"
#include "io/dns.h"
#include "io/route.h"
#include "io/tls.h"
#include "request/proofs.h"
#include "request/splices.h"
#include "tls/client.h"
#include "tls/fleet.h"
#include "upstream/connector.h"
#include "upstream/parent/dial.h"

#define NO_PARENT_MS (5 * 60 * 1000)

/* The destinations that could be reached only without tpot/1. */
static struct memo no_parents = MEMO_INIT;

void connector_forget(void)
{
	memo_clear(&no_parents);
}

static bool may_have_parent(const struct destination *to)
{
	return fleet_allows_us(DUTY_CHILD, to->tls.name) &&
	       !memo_get(&no_parents, destination_id(to));
}

void connector_start(struct connector *connector, const struct destination *to,
		     enum connect_mode mode, struct task *task)
{
	*connector = (struct connector){
		.to = *to,
		.mode = mode,
		.dns.task = task,
	};
	if (to->tls.expect == EXPECT_ORIGIN_OR_PARENT && !may_have_parent(to))
		destination_skip_parents(&connector->to);
}

void connector_stop(struct connector *connector)
{
	dns_cancel(&connector->dns);
	parent_dial_free(connector->parents);
	connector->parents = NULL;
	dial_free(connector->dial);
	connector->dial = NULL;
	timer_stop(&connector->handshake);
	link_close(connector->link, false);
	connector->link = NULL;
}

void connector_skip_parents(struct connector *connector)
{
	stat_inc(STAT_https_redials);
	destination_skip_parents(&connector->to);
	connector->is_redial = true;
}

static enum dns_result resolve(const struct destination *to,
			       struct addr_list *addrs, struct dns_wait *wait)
{
	if (to->name.len && !to->is_unix)
		return dns_resolve_endpoint(to->name, to->port, addrs, wait);
	addrs->count = 1;
	addrs->items[0] = to->is_unix ? addr_of_socket(to->name) : to->addr;
	addr_set_port(&addrs->items[0], to->port);
	return DNS_YES;
}

enum dns_result destination_is_local(const struct destination *to,
				     struct dns_wait *wait)
{
	struct addr_list addrs;
	enum dns_result found = resolve(to, &addrs, wait);

	if (found != DNS_YES)
		return found;
	for (unsigned int i = 0; i < addrs.count; i++)
		if (route_zone(&addrs.items[i]) == ZONE_LOCAL)
			return DNS_YES;
	return DNS_NO;
}

static enum zone innermost(const struct destination *to)
{
	if (to->must_be_public)
		return ZONE_PUBLIC;
	return to->may_be_local ? ZONE_LOCAL : ZONE_PRIVATE;
}

/* It is the addresses that are checked, so no spelling of a name gets by. */
static void keep_allowed(const struct destination *to, struct addr_list *addrs)
{
	unsigned int count = 0;

	if (innermost(to) == ZONE_LOCAL)
		return;
	for (unsigned int i = 0; i < addrs->count; i++)
		if (route_zone(&addrs->items[i]) >= innermost(to))
			addrs->items[count++] = addrs->items[i];
	addrs->count = count;
}

static uint64_t kind_of(const struct destination *to)
{
	return link_kind(&to->tls, to->is_direct);
}

static struct link *take_idle(const struct connector *connector,
			      const struct addr_list *addrs)
{
	struct link *link = NULL;

	if (connector->mode != CONNECT_ANY)
		return NULL;
	for (unsigned int i = 0; !link && i < addrs->count; i++)
		link = pool_take(&addrs->items[i], kind_of(&connector->to),
				 innermost(&connector->to),
				 connector->dns.task);
	return link;
}

static enum dial_kind dial_kind_of(const struct connector *connector)
{
	if (connector->to.is_direct)
		return DIAL_PLAIN;
	return connector->mode == CONNECT_VERIFIED ? DIAL_VERIFIED_OFFER :
						     DIAL_OFFER;
}

static struct dial *dial(const struct connector *connector,
			 const struct addr_list *addrs)
{
	unsigned int ms = proxy.live->agent.connect_timeout_ms;
	struct task *task = connector->dns.task;

	if (connector->to.is_unix)
		return dial_start_unix(connector->to.name, ms, task);
	return dial_start(addrs, dial_kind_of(connector), ms, task);
}

static struct link *begin(struct connector *connector, struct failure *failure)
{
	struct addr_list addrs;
	enum dns_result found =
		resolve(&connector->to, &addrs, &connector->dns);
	struct link *link;

	if (found != DNS_YES) {
		*failure = failure_of(found == DNS_NO ? FAIL_DNS : FAIL_NONE);
		return NULL;
	}
	link = take_idle(connector, &addrs);
	if (link)
		return link;
	keep_allowed(&connector->to, &addrs);
	if (addrs.count && !connector->to.is_for_rest &&
	    !pool_spare_descriptor())
		*failure = (struct failure){ FAIL_OVERLOAD, EMFILE };
	else if (addrs.count)
		connector->dial = dial(connector, &addrs);
	else
		*failure = failure_of(connector->to.must_be_public ?
					      FAIL_PRIVATE_TARGET :
					      FAIL_LOCAL_TARGET);
	return NULL;
}

/* Whatever is in the way of a handshake with tpot/1, we go around it. */
static struct link *fail_handshake(struct connector *connector,
				   struct failure cause,
				   struct failure *failure)
{
	if (connector->to.tls.expect != EXPECT_ORIGIN_OR_PARENT) {
		*failure = cause;
		return NULL;
	}
	connector_stop(connector);
	connector_skip_parents(connector);
	task_post(connector->dns.task);
	return NULL;
}

static struct link *take_secured(struct connector *connector)
{
	const struct destination *to = &connector->to;
	struct link *link = connector->link;

	connector->link = NULL;
	if (connector->is_redial)
		memo_set(&no_parents, destination_id(to), true, NO_PARENT_MS);
	if (tls_peer_grants(link->conn.tls))
		stat_inc(STAT_https_parents);
	else if (!to->name.len && !link->parent)
		proofs_set(destination_id(to), PROOF_HOLDS);
	return link;
}

/* One that speaks only HTTP/2, or only older TLS, may well suit our client. */
static bool needs_client(const struct connector *connector, int result)
{
	if (result == -EPROTO && connector->to.tls.expect == EXPECT_ORIGIN)
		return true;
	return result != -EKEYREJECTED &&
	       tls_client_was_asked(connector->link->conn.tls);
}

/* If it is the parent proxy that has died, a second try goes around it. */
static bool tries_new_tunnel(struct connector *connector, int result)
{
	if (!connector->link->parent || connector->has_lost_tunnel ||
	    (result != -ECONNRESET && result != -EPIPE))
		return false;
	connector->has_lost_tunnel = true;
	connector_stop(connector);
	task_post(connector->dns.task);
	return true;
}

static struct link *shake_hands(struct connector *connector,
				struct failure *failure)
{
	int result = link_shake_hands(connector->link);
	const struct tls *tls = connector->link->conn.tls;
	struct failure cause = failure_of(FAIL_TLS);

	if (result == -EAGAIN && ev_is_active(&connector->handshake))
		return NULL;
	if (needs_client(connector, result))
		splices_add_origin(destination_id(&connector->to),
				   tls_client_was_asked(tls));
	if (!result)
		return take_secured(connector);
	if (tries_new_tunnel(connector, result))
		return NULL;
	if (result == -EKEYREJECTED)
		cause = (struct failure){ FAIL_CERTIFICATE, tls_verdict(tls) };
	else if (result == -EAGAIN)
		cause = failure_of(FAIL_CONNECT_TIMEOUT);
	return fail_handshake(connector, cause, failure);
}

static void on_handshake_late(UNUSED struct ev_loop *ev, ev_timer *timer,
			      UNUSED int events)
{
	timer_stop(timer);
	task_post(container_of(timer, struct connector, handshake)->dns.task);
}

static struct link *secure(struct connector *connector, struct link *link,
			   struct failure *failure)
{
	struct tls *tls;

	if (!link->parent)
		link->kind = kind_of(&connector->to);
	if (!connector->to.tls.roots)
		return link;
	connector->link = link;
	tls = tls_client_new(conn_fd(&link->conn), &connector->to.tls,
			     connector->mode == CONNECT_VERIFIED);
	if (!tls)
		return fail_handshake(connector, failure_of(FAIL_TLS), failure);
	conn_start_tls(&link->conn, tls);
	timer_init(&connector->handshake, on_handshake_late);
	timer_start(&connector->handshake,
		    proxy.live->agent.connect_timeout_ms);
	return shake_hands(connector, failure);
}

static struct link *finish(struct connector *connector, struct failure *failure)
{
	union addr peer;
	int fd = dial_take(connector->dial, &peer);

	if (fd == -EINPROGRESS)
		return NULL;
	dial_free(connector->dial);
	connector->dial = NULL;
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

static struct link *find_way(struct connector *connector,
			     struct failure *failure)
{
	enum parent_dial_result result;
	struct link *link = NULL;

	if (!connector->parents)
		connector->parents = parent_dial_new(
			&connector->to, connector->mode == CONNECT_ANY,
			connector->dns.task);
	connector->parent = NULL;
	if (!connector->parents)
		return begin(connector, failure);
	result = parent_dial_step(connector->parents, &link, failure);
	if (result == PARENT_DIAL_DIRECT)
		return begin(connector, failure);
	if (result != PARENT_DIAL_WAIT)
		connector->parent = parent_dial_answerer(connector->parents);
	return link && !link->was_idle ? secure(connector, link, failure) :
					 link;
}

struct link *connector_step(struct connector *connector,
			    struct failure *failure)
{
	struct link *link;

	*failure = failure_of(FAIL_NONE);
	if (connector->link)
		link = shake_hands(connector, failure);
	else if (connector->dial)
		link = finish(connector, failure);
	else
		link = find_way(connector, failure);
	if (connector->parents && !connector->link &&
	    parent_dial_go_on(connector->parents, *failure)) {
		*failure = failure_of(FAIL_NONE);
		task_post(connector->dns.task);
	}
	if (link || failure->kind)
		connector_stop(connector);
	return link;
}
