// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/parent/dial.h"

#include <arpa/inet.h>
#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/dns.h"
#include "io/loop.h"
#include "io/route.h"
#include "request/parents.h"
#include "tls/client.h"
#include "upstream/parent/call.h"
#include "upstream/parent/request.h"

#define TICK_MS 100

enum dial_stage {
	DIAL_VETTING,
	DIAL_PARENTS,
	DIAL_DIRECT,
	DIAL_LAST_RESORT,
};

struct parent_dial {
	const struct destination *to;
	bool may_reuse;
	enum dial_stage stage;
	enum zone zone; /* of the destination, as far as we can tell */
	struct parent_list parents;
	uint32_t tried;
	struct failure direct_failure;
	struct dns_wait dns; /* holds the user's task */
	ev_timer ticker;

	/* The attempt in hand. */
	struct parent *parent;
	struct parent_call *call;
	int64_t since;
	bool is_tunnel;
	bool was_denied_tunnel;
};

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	task_post(container_of(timer, struct parent_dial, ticker)->dns.task);
}

struct parent_dial *parent_dial_new(const struct destination *to,
				    bool may_reuse, struct task *task)
{
	struct parent_dial *dial;

	if (!to->by_parent.host.len || !parents_are_listed())
		return NULL;
	dial = must_zalloc(sizeof(*dial));
	dial->to = to;
	dial->may_reuse = may_reuse;
	dial->parents = parents_list();
	dial->dns.task = task;
	timer_init(&dial->ticker, on_tick);
	return dial;
}

static void hang_up(struct parent_dial *dial)
{
	dns_cancel(&dial->dns);
	parent_call_free(dial->call);
	dial->call = NULL;
}

void parent_dial_free(struct parent_dial *dial)
{
	if (!dial)
		return;
	hang_up(dial);
	timer_stop(&dial->ticker);
	free(dial);
}

/* A parent's resolver may also know "localhost", and such forms as "0x7f.1". */
static bool read_literal(struct str host, union addr *addr)
{
	struct str name = str_without_dot(host), suffix = STR(".localhost");
	char text[DNS_NAME_MAX + 2];

	if (addr_parse(addr, host))
		return true;
	if (str_equal(name, str_skip(suffix, 1)) ||
	    (name.len > suffix.len &&
	     str_equal(str_skip(name, name.len - suffix.len), suffix)))
		return addr_parse(addr, STR("127.0.0.1"));
	snprintf(text, sizeof(text), "%.*s", (int)name.len, name.p);
	*addr = (union addr){ .in.sin_family = AF_INET };
	return inet_aton(text, &addr->in.sin_addr);
}

/* A parent goes by the name, so a client's address must be known to serve it. */
static enum dns_result confirm(struct parent_dial *dial)
{
	const struct destination *to = dial->to;
	union addr literal;

	if (to->by_parent.is_confirmed)
		return DNS_YES;
	if (!addr_parse(&literal, to->by_parent.host))
		return dns_confirm(to->by_parent.host, &to->addr, &dial->dns);
	return addr_same_host(&literal, &to->addr) ? DNS_YES : DNS_NO;
}

/*
 * May a parent be asked? What we would refuse is left to the direct way, which
 * does so. A name that our DNS does not know is for the parent to judge.
 */
static enum dns_result vet(struct parent_dial *dial)
{
	const struct destination *to = dial->to;
	struct addr_list addrs = { .count = 1 };
	enum dns_result result = confirm(dial);

	if (result != DNS_YES)
		return result;
	if (!read_literal(to->by_parent.host, &addrs.items[0]))
		result = dns_glance(to->by_parent.host, &addrs, &dial->dns);
	if (result == DNS_WAIT)
		return result;
	if (result == DNS_NO)
		addrs.count = 0;
	dial->zone = ZONE_PUBLIC;
	for (unsigned int i = 0; i < addrs.count; i++)
		if (route_zone(&addrs.items[i]) == ZONE_LOCAL)
			dial->zone = ZONE_LOCAL;
	if ((dial->zone == ZONE_LOCAL && !to->may_be_local) ||
	    config_bypasses_parents(proxy.live, to->by_parent.host, &addrs))
		return DNS_NO;
	return DNS_YES;
}

static bool choose(struct parent_dial *dial)
{
	for (unsigned int i = 0; i < dial->parents.count; i++) {
		struct parent *parent = dial->parents.items[i];

		if (dial->tried & parent->bit ||
		    (dial->stage == DIAL_PARENTS &&
		     (parent_is_down(parent) ||
		      dial->to->by_parent.avoided & parent->bit)))
			continue;
		dial->tried |= parent->bit;
		dial->parent = parent;
		dial->since = clock_ticks();
		dial->was_denied_tunnel = false;
		return true;
	}
	return false;
}

/* The next parent is then tried, whatever the result says. */
static enum parent_dial_result skip(struct parent_dial *dial)
{
	hang_up(dial);
	dial->parent = NULL;
	return PARENT_DIAL_DIRECT;
}

static enum parent_dial_result go_around(struct parent_dial *dial)
{
	stat_inc(STAT_parent_failovers);
	return skip(dial);
}

static uint64_t kind_of(const struct parent_dial *dial)
{
	const struct destination *to = dial->to;
	uint64_t parts[4] = { (uintptr_t)dial->parent };

	if (dial->is_tunnel) {
		parts[1] = str_hash(to->by_parent.host);
		parts[2] = to->port;
		parts[3] = tls_peer_id(&to->tls);
	}
	return str_hash(str_make(parts, sizeof(parts)));
}

static enum parent_dial_result hand_out(const struct parent_dial *dial,
					struct link *link)
{
	stat_inc(STAT_parent_requests);
	link->parent = dial->parent;
	link->is_proxied = !dial->is_tunnel;
	link->kind = kind_of(dial);
	link->zone = dial->zone;
	return PARENT_DIAL_LINK;
}

/* To a parent on another host, an address of ours means something else. */
static void keep_loopback(struct addr_list *addrs)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < addrs->count; i++)
		if (addr_is_loopback(&addrs->items[i]))
			addrs->items[count++] = addrs->items[i];
	addrs->count = count;
}

/* An agent passes an Upgrade on, and takes a channel itself. Others need a tunnel. */
static bool needs_tunnel(const struct parent_dial *dial)
{
	const struct destination *to = dial->to;

	if (to->tls.roots || to->by_parent.use == USE_RELAY)
		return true;
	return to->by_parent.use == USE_UPGRADE &&
	       dial->parent->kind == PARENT_OTHER && !dial->was_denied_tunnel;
}

static bool awaits_kind(const struct parent_dial *dial)
{
	const struct destination *to = dial->to;

	return !to->tls.roots && to->by_parent.use == USE_UPGRADE &&
	       dial->parent->kind == PARENT_UNKNOWN &&
	       !parent_is_down(dial->parent) &&
	       clock_ticks() - dial->since <
		       proxy.live->agent.connect_timeout_ms;
}

static enum parent_dial_result
begin(struct parent_dial *dial, struct link **link, struct failure *failure)
{
	struct addr_list addrs;
	enum dns_result found = dns_resolve_endpoint(
		dial->parent->host, dial->parent->port, &addrs, &dial->dns);
	DEFINE_BUF(request);

	if (found == DNS_NO)
		parent_note_down(dial->parent, PARENT_UNRESOLVED);
	if (found == DNS_NO ||
	    (dial->stage == DIAL_PARENTS && parent_is_down(dial->parent)))
		return go_around(dial);
	if (found == DNS_WAIT)
		return PARENT_DIAL_WAIT;
	if (dial->zone == ZONE_LOCAL)
		keep_loopback(&addrs);
	if (!addrs.count)
		return skip(dial);
	if (awaits_kind(dial)) {
		parent_ask_probe(dial->parent);
		return PARENT_DIAL_WAIT;
	}
	dial->is_tunnel = needs_tunnel(dial);
	for (unsigned int i = 0; dial->may_reuse && i < addrs.count; i++) {
		*link = pool_take(&addrs.items[i], kind_of(dial), ZONE_LOCAL,
				  dial->dns.task);
		if (*link)
			return hand_out(dial, *link);
	}
	if (!dial->to->is_for_rest && !pool_spare_descriptor()) {
		*failure = (struct failure){ FAIL_OVERLOAD, EMFILE };
		return PARENT_DIAL_FAILED;
	}
	if (dial->is_tunnel)
		parent_put_connect(&request, dial->to);
	dial->call =
		parent_call_start(&addrs, buf_str(&request), dial->dns.task);
	return PARENT_DIAL_WAIT;
}

static enum parent_dial_result take_denial(struct parent_dial *dial,
					   const struct http_head *answer,
					   struct failure *failure)
{
	if (parent_is_overloaded(answer))
		return go_around(dial);
	/* It may still take the request itself. */
	if (dial->to->by_parent.use == USE_UPGRADE && !dial->to->tls.roots) {
		hang_up(dial);
		dial->was_denied_tunnel = true;
		task_post(dial->dns.task);
		return PARENT_DIAL_WAIT;
	}
	*failure = failure_of(parent_read_denial(answer));
	return PARENT_DIAL_FAILED;
}

static enum parent_dial_result await_call(struct parent_dial *dial,
					  struct link **link,
					  struct failure *failure)
{
	struct http_head answer;
	int result = parent_call_step(dial->call, &answer);
	enum parent_state state = parent_call_blame(result);
	union addr peer;
	int fd;

	if (result == -EINPROGRESS)
		return PARENT_DIAL_WAIT;
	if (result && state == PARENT_UNTRIED) {
		*failure = (struct failure){ FAIL_OVERLOAD, -result };
		return PARENT_DIAL_FAILED;
	}
	if (result) {
		/* One hang-up may be about this destination alone. */
		if (state == PARENT_BROKEN)
			parent_ask_probe(dial->parent);
		else
			parent_note_down(dial->parent, state);
		return go_around(dial);
	}
	if (dial->is_tunnel) {
		parent_note_answer(dial->parent, true);
		if (answer.status / 100 != 2)
			return take_denial(dial, &answer, failure);
	}
	fd = parent_call_take(dial->call, &peer);
	*link = link_new(fd, &peer, dial->dns.task);
	return hand_out(dial, *link);
}

static enum parent_dial_result try_parent(struct parent_dial *dial,
					  struct link **link,
					  struct failure *failure)
{
	const struct config_agent *agent = &proxy.live->agent;
	enum parent_dial_result result =
		dial->call ? await_call(dial, link, failure) :
			     begin(dial, link, failure);

	if (result != PARENT_DIAL_WAIT)
		return result;
	if (parent_is_lost(dial->parent, dial->since))
		return go_around(dial);
	/* It is alive, so it is the origin that keeps it waiting. */
	if (clock_ticks() - dial->since <
	    (int64_t)agent->connect_timeout_ms + agent->origin_timeout_ms)
		return result;
	*failure = failure_of(FAIL_PARENT_CONNECT);
	return PARENT_DIAL_FAILED;
}

static enum parent_dial_result
advance(struct parent_dial *dial, struct link **link, struct failure *failure)
{
	if (dial->stage == DIAL_VETTING) {
		enum dns_result verdict = vet(dial);

		if (verdict == DNS_WAIT)
			return PARENT_DIAL_WAIT;
		dns_cancel(&dial->dns);
		if (verdict == DNS_NO)
			dial->parents.count = 0;
		dial->stage = DIAL_PARENTS;
	}
	while (dial->stage != DIAL_DIRECT && (dial->parent || choose(dial))) {
		enum parent_dial_result result =
			try_parent(dial, link, failure);

		if (dial->parent)
			return result;
	}
	if (dial->stage == DIAL_LAST_RESORT) {
		*failure = dial->direct_failure;
		return PARENT_DIAL_FAILED;
	}
	dial->stage = DIAL_DIRECT;
	return PARENT_DIAL_DIRECT;
}

enum parent_dial_result parent_dial_step(struct parent_dial *dial,
					 struct link **link,
					 struct failure *failure)
{
	enum parent_dial_result result = advance(dial, link, failure);

	if (result != PARENT_DIAL_WAIT)
		timer_stop(&dial->ticker);
	else if (!ev_is_active(&dial->ticker))
		timer_start(&dial->ticker, TICK_MS);
	return result;
}

bool parent_dial_go_on(struct parent_dial *dial, struct failure failure)
{
	if (dial->stage != DIAL_DIRECT ||
	    (failure.kind != FAIL_DNS && failure.kind != FAIL_CONNECT &&
	     failure.kind != FAIL_CONNECT_TIMEOUT))
		return false;
	dial->stage = DIAL_LAST_RESORT;
	dial->direct_failure = failure;
	return true;
}

struct parent *parent_dial_answerer(const struct parent_dial *dial)
{
	return dial->parent;
}
