// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The cluster as a source. A request that has come from a member goes to no
 * other, so it can't loop whatever the members' lists say.
 */
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/observer.h"
#include "io/addr.h"
#include "peers/access.h"
#include "peers/cluster/cluster.h"
#include "peers/peers.h"
#include "proxy/service.h"
#include "proxy/steps.h"
#include "removal/removals.h"
#include "request/published.h"
#include "request/route.h"
#include "upstream/source.h"
#include "upstream/upstream.h"

#define TRIES 3
#define TICKET_MS 30000
#define HEAT_SLOTS 65536
#define HEAT_MS 60000

/* The members that a trip is to try, best first. */
struct trip {
	size_t count;
	size_t next;
	uint64_t audience;
	struct member members[TRIES];
};

/* Each has a count of requests in its low byte, and above that whose and when. */
static atomic_uint heat[HEAT_SLOTS];

/* What is one user's is not worth a hop, and a publisher must ask its backend. */
static bool is_for_members(const struct request *request)
{
	struct member member;

	return request->tag == FOR_CLIENT && !request->is_from_peer &&
	       request_has_known_origin(request) &&
	       (request_is_checked(request) ||
		!http_has(&request->head, FIELD_AUTHORIZATION)) &&
	       !cc_has(&request->cc, CC_NO_STORE) &&
	       !published_here(request->site) &&
	       (request->mode != MODE_INTERCEPT ||
		!members_find(&request->client, true, &member));
}

static bool is_hot(const struct request *request)
{
	unsigned int threshold = proxy.live->cluster.local_copies;
	atomic_uint *slot = &heat[request->hash % HEAT_SLOTS];
	uint32_t tag = ((request->hash >> 32) + clock_ticks() / HEAT_MS) << 8;
	uint32_t count = *slot ^ tag;

	count = count > UINT8_MAX ? 1 : MIN(count + 1, UINT8_MAX);
	*slot = tag | count;
	return threshold && count >= threshold;
}

static bool is_kept_elsewhere(const struct request *request)
{
	struct member best;

	return is_for_members(request) && members_rank(request, &best, 1) &&
	       !best.is_self && !is_hot(request);
}

/* Another member may not have had that removal yet, and its copy would last. */
static bool may_be_overtaken(const struct upstream *up)
{
	return up->is_for_cache &&
	       removed_since(up->request, request_scope(up->request), STR(""),
			     clock_now() - proxy.config->cluster.timeout_ms *
						   NS_PER_MS);
}

static struct trip *plan(const struct upstream *up)
{
	const struct request *request = up->request;
	bool is_copy = request->tag == FOR_ORDER || request->tag == FOR_COPY;
	struct trip *trip = must_zalloc(sizeof(*trip));
	struct member best[TRIES];
	size_t count = 0;

	trip->audience = audience_of(request);
	if ((is_copy ? request_has_known_origin(request) :
		       is_for_members(request)) &&
	    !may_be_overtaken(up))
		count = members_rank(request, best, is_copy ? 2 : TRIES);
	for (size_t i = 0; i < count && !(is_copy && trip->count); i++) {
		if (best[i].is_self && !is_copy)
			break;
		if (!best[i].is_self)
			trip->members[trip->count++] = best[i];
	}
	return trip;
}

static enum source_answer locate(struct upstream *up, void **state,
				 struct destination *to)
{
	enum purpose purpose = up->request->tag;
	const struct member *member;
	struct trip *trip;

	if (!*state)
		*state = plan(up);
	trip = *state;
	if (trip->next < trip->count) {
		member = &trip->members[trip->next++];
		*to = (struct destination){ .addr = member->addr,
					    .port = addr_port(&member->addr),
					    .may_be_local = true };
		if (destination_for_peer(to, up->request))
			return SOURCE_FOUND;
	}
	return purpose == FOR_ORDER || purpose == FOR_COPY ? SOURCE_NOWHERE :
							     SOURCE_PASS;
}

static const struct member *present(const struct trip *trip)
{
	return &trip->members[trip->next - 1];
}

static void put_head(struct upstream *up, void *trip, struct buf *out)
{
	static const enum purpose theirs[] = { [FOR_CLIENT] = FOR_MEMBER,
					       [FOR_ORDER] = FOR_COPY,
					       [FOR_COPY] = FOR_COPIER };
	const struct request *request = up->request;
	const struct member *member = present(trip);
	struct ticket ticket = {
		.echo = member->timestamp,
		.purpose = theirs[request->tag],
		/* Another host's loopback is not the one that the client means. */
		.may_be_local = request->origin.may_be_local &&
				addr_is_loopback(&member->addr),
		.is_confirmed = !request->site,
		.dialled = request->origin.addr,
	};
	DEFINE_BUF(head);

	if (request->site)
		ticket.site = str_from(request->site->section.name);
	upstream_put_proxy_head(up, STR(""), &head);
	head.end -= strlen("\r\n");
	buf_add(out, buf_str(&head));
	buf_add(out, STR("Tpot-Member: "));
	ticket_put(out, &ticket, buf_str(&head), &endpoint.key);
	buf_add(out, STR("\r\n\r\n"));
}

/*
 * A 403 is final, unless it is for our ticket. Or for the member's own address,
 * when the router would have let the client go there without us.
 */
static bool is_final(const struct request *request, struct str status)
{
	return !str_has(status, str_from(failures[FAIL_NOT_A_MEMBER].detail)) &&
	       request->mode != MODE_INTERCEPT;
}

/* Is it the member's own error, of a kind that another place might not have? */
static bool is_own_trouble(const struct upstream *up)
{
	const struct http_head *head = &up->head;
	struct str last = STR(""), member;

	http_for_each_member(member, head, FIELD_CACHE_STATUS)
		last = member;
	if (head->status == 508)
		return true;
	if (head->status == 403 && is_final(up->request, last))
		return false;
	return head->status >= 400 && head->status != 502 &&
	       head->status != 504 && last.len > 7 &&
	       str_has(last, STR("detail=")) && last.p[last.len - 2] != '=';
}

static bool accepts(struct upstream *up, UNUSED void *trip)
{
	if (is_own_trouble(up))
		return false;
	stat_add(STAT_cluster_answers, up->request->tag == FOR_CLIENT);
	return true;
}

static bool is_lost(UNUSED const struct upstream *up, void *trip)
{
	struct member member;

	return members_find(&present(trip)->addr, false, &member) &&
	       !member.is_heard;
}

/* In TLS 1.3, a member refuses our certificate by closing after the handshake. */
static bool may_be_refusal(enum failure_kind kind)
{
	return kind == FAIL_TLS || kind == FAIL_CERTIFICATE ||
	       kind == FAIL_CLOSED || kind == FAIL_CONNECT_TIMEOUT;
}

static void failed(void *state, struct failure failure)
{
	const struct trip *trip = state;

	if (trip->audience && may_be_refusal(failure.kind))
		members_exclude(present(trip), trip->audience);
	stat_inc(STAT_cluster_failovers);
	if (failure.kind == FAIL_CONNECT ||
	    failure.kind == FAIL_CONNECT_TIMEOUT)
		members_suspect(&present(trip)->addr);
}

static enum failure_kind honour(struct txn *txn, const struct ticket *ticket)
{
	struct request *request = txn->request;
	struct origin_server server = {
		site_lasting(config_site_named(proxy.live, ticket->site)),
		ticket->dialled,
		ticket->may_be_local,
	};
	enum failure_kind failure = FAIL_NOT_FOR_PEERS;

	request->tag = ticket->purpose;
	request->has_client = ticket->purpose == FOR_MEMBER;
	request->is_prefetch = ticket->purpose == FOR_COPY;
	if (server.site || ticket->is_confirmed)
		failure = request_route_to(request, &server,
					   ticket->purpose == FOR_COPIER);
	if (failure)
		return failure;
	if (!access_allows_asker(txn))
		return FAIL_NOT_IN_FLEET;
	if (!server.site)
		request->trust = TRUST_SHARED;
	if (ticket->purpose == FOR_COPY) {
		lookup_enter(txn, NULL);
		txn->step = copies_take_order;
	}
	stat_add(STAT_cluster_served, ticket->purpose == FOR_MEMBER);
	return FAIL_NONE;
}

/* A backend believes a member's fields, so the MAC covers every one. */
static bool read_ticket(struct ticket *ticket, struct buf *bytes,
			const struct http_head *head)
{
	const struct http_field *last;

	if (!head->count)
		return false;
	last = &head->fields[head->count - 1];
	return last->id == FIELD_TPOT_MEMBER &&
	       ticket_parse(ticket, bytes, http_value(head, head->count - 1),
			    str_make(head->text.p, last->name), &endpoint.key);
}

static enum failure_kind admit(struct txn *txn)
{
	DEFINE_BUF(bytes);
	struct ticket ticket;

	if (read_ticket(&ticket, &bytes, &txn->request->head) &&
	    endpoint_is_recent(ticket.echo, TICKET_MS))
		return honour(txn, &ticket);
	stat_inc(STAT_cluster_bad_messages);
	return FAIL_NOT_A_MEMBER;
}

static const struct source source = {
	.hierarchy = "CARP",
	.locate = locate,
	.put_head = put_head,
	.accepts = accepts,
	.is_lost = is_lost,
	.failed = failed,
	.finish = free,
};

const struct service cluster_service = {
	.admit = admit,
	.put_page = pac_put_page,
};

static struct cache_observer observer = {
	.reused = copies_consider,
	.is_kept_elsewhere = is_kept_elsewhere,
};

static bool is_on(const struct config *config)
{
	return config->cluster.section.present;
}

static bool start(void)
{
	if (!endpoint_open(&proxy.config->cluster))
		return false;
	if (!remover_start()) {
		endpoint_close();
		return false;
	}
	source_add(&source);
	service_add(&cluster_service);
	observer_add(&observer);
	removals_watch(backlog_add);
	return true;
}

static void stop(void)
{
	remover_stop();
	endpoint_close();
}

static void report(peer_gauge_fn *tell, const void *arg)
{
	struct member_list list;
	char name[ADDR_STRLEN];

	members_copy(&list);
	for (size_t i = 0; i < list.count; i++)
		tell(&(struct peer_gauge){ "cluster_member_up",
					   "1 if the member is in use",
					   "member",
					   addr_format(&list.members[i].addr,
						       name),
					   list.members[i].is_up },
		     arg);
}

const struct peer_kind cluster_kind = {
	.is_on = is_on,
	.start = start,
	.begin = members_begin,
	.set_serving = members_set_serving,
	.end = members_end,
	.stop = stop,
	.report = report,
};
