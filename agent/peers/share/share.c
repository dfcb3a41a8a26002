// SPDX-License-Identifier: GPL-2.0-or-later
/* Server-directed sharing, at the agent that misses: it asks for a list, and follows it. */
#include "base/alloc.h"
#include "base/stats.h"
#include "cache/observer.h"
#include "http/client.h"
#include "http/fields.h"
#include "io/wire.h"
#include "peers/access.h"
#include "peers/blocks/swarm.h"
#include "peers/peers.h"
#include "peers/share/listing.h"
#include "peers/share/share.h"
#include "proxy/service.h"
#include "request/published.h"
#include "request/request.h"
#include "request/target.h"
#include "tls/fleet.h"
#include "upstream/source.h"
#include "upstream/upstream.h"

struct referred {
	struct body_override override;
	struct upstream *up;
	struct buf bytes; /* of the listing */
	union addr agents[2 * LISTING_AGENTS];
	size_t count;
	struct swarm *swarm;
};

static bool is_for_sharers(const struct request *request)
{
	return share_self()->sa.sa_family &&
	       request->head.method == METHOD_GET &&
	       request_is_anonymous(request) &&
	       !published_here(request->site) && access_is_open(request);
}

/* Is it at an address that the operator has listed, and for https in the fleet? */
static bool is_listed_site(const struct upstream *up)
{
	const struct link *link = up->link;

	return link && prefixes_have(&proxy.live->share.peers, &link->peer) &&
	       (!request_is_https(up->request) ||
		tls_peer_grants(link->conn.tls));
}

/* A trip has a state only if its origin was asked for a list. */
static void put_fields(struct upstream *up, void **state, struct buf *out)
{
	union addr agents[LISTING_AGENTS];
	DEFINE_BUF(bytes);

	*state = is_listed_site(up) && is_for_sharers(up->request) ? up : NULL;
	if (!*state)
		return;
	wire_put_addr(&bytes, share_self());
	share_put_field(out, "agent", buf_str(&bytes));
	if (directory_choose(up->request, agents, 0))
		share_put_field(out, "known", STR("1"));
}

/* The blocks' digests are the proof, whatever its head says. */
static enum proof judge(void *arg, unsigned int server,
			const struct http_head *head)
{
	const struct referred *fetch = arg;

	if (server < fetch->count)
		directory_read_popular(head, &fetch->agents[server],
				       audience_of(fetch->up->request));
	return PROOF_GIVEN;
}

static void observe(void *arg, unsigned int server, double rtt)
{
	const struct referred *fetch = arg;

	if (server < fetch->count)
		directory_observe(&fetch->agents[server],
				  audience_of(fetch->up->request), rtt);
}

static void add_sharers(struct referred *fetch, const struct listing *listing)
{
	DEFINE_BUF(head);

	http_put_proxy_request(&head, STR("GET"), fetch->up->request->url);
	share_put_field(&head, "want",
			str_make(&listing->digest, sizeof(listing->digest)));
	buf_add(&head, STR("\r\n"));
	for (size_t i = 0; i < fetch->count; i++) {
		struct destination to = { .addr = fetch->agents[i],
					  .port = addr_port(&fetch->agents[i]),
					  .may_be_local = true };

		if (destination_for_peer(&to, fetch->up->request))
			swarm_add(fetch->swarm, ROLE_SHARER, &to,
				  buf_str(&head));
		else
			fetch->count = i;
	}
}

/* The object's head takes the place of the list's, and keeps what told of the way. */
static bool unwrap(struct upstream *up, const struct listing *listing)
{
	const uint64_t kept = FIELD(AGE) | FIELD(VIA) | FIELD(CACHE_STATUS);
	DEFINE_BUF(head);

	buf_add(&head, str_make(listing->head.p, listing->head.len - 2));
	http_put_fields(&head, &up->head, ~kept);
	http_put_number(&head, STR("Content-Length"), listing->length);
	buf_add(&head, STR("\r\n"));
	return buf_len(&head) <= HTTP_HEAD_MAX &&
	       upstream_replace_head(up, buf_str(&head)) &&
	       up->head.status == 200 && up->head.framing == FRAMING_LENGTH;
}

static enum upstream_event follow(struct referred *fetch)
{
	struct upstream *up = fetch->up;
	struct swarm_params params = { .judge = judge,
				       .observe = observe,
				       .arg = fetch };
	struct listing listing;

	upstream_hang_up(up);
	if (!up->voucher.stamp.epoch ||
	    !listing_parse(&listing, buf_str(&fetch->bytes)) ||
	    !unwrap(up, &listing)) {
		stat_inc(STAT_share_bad_lists);
		return UPSTREAM_FAILED;
	}
	/* As from any other head, since it would lead clients around us. */
	if (request_is_https(up->request) && !up->request->site)
		http_withhold(&up->head, FIELD_ALT_SVC);
	stat_inc(STAT_share_lists_received);
	memcpy(fetch->agents, listing.agents,
	       listing.count * sizeof(*listing.agents));
	fetch->count =
		directory_choose(up->request, fetch->agents, listing.count);
	params.range.end = listing.length;
	params.length = listing.length;
	params.block_digests = listing.block_digests;
	fetch->swarm = fetch->count ? swarm_new(up, &params) : NULL;
	if (!fetch->swarm)
		return UPSTREAM_FAILED;
	add_sharers(fetch, &listing);
	swarm_add_origin(fetch->swarm, ROLE_RESERVE);
	return UPSTREAM_HEAD;
}

static enum upstream_event next(struct body_override *override,
				struct str *data)
{
	struct referred *fetch =
		container_of(override, struct referred, override);
	enum upstream_event event;

	if (fetch->swarm)
		return swarm_next(fetch->swarm, data);
	while ((event = upstream_read(fetch->up, data)) == UPSTREAM_DATA) {
		if (buf_len(&fetch->bytes) + data->len > LISTING_MAX) {
			stat_inc(STAT_share_bad_lists);
			return UPSTREAM_FAILED;
		}
		buf_add(&fetch->bytes, *data);
	}
	*data = STR("");
	return event == UPSTREAM_END ? follow(fetch) : event;
}

static void finish(struct body_override *override)
{
	struct referred *fetch =
		container_of(override, struct referred, override);

	swarm_free(fetch->swarm);
	buf_free(&fetch->bytes);
	free(fetch);
}

/* Whatever claims to be a list goes no further, even if it is of no use. */
static struct body_override *see_head(struct upstream *up, void *state)
{
	struct referred *fetch;

	if (!state || !http_has(&up->head, FIELD_TPOT_SHARE))
		return NULL;
	if (up->voucher.stamp.epoch)
		directory_read_hints(&up->head, audience_of(up->request));
	if (up->head.status != LISTING_STATUS)
		return NULL;
	fetch = must_zalloc(sizeof(*fetch));
	fetch->override = (struct body_override){ next, finish };
	fetch->up = up;
	return &fetch->override;
}

static void annotate(struct txn *txn, struct buf *out)
{
	tracker_put_hints(txn, out);
	uploads_put_popular(txn, out);
}

static const struct origin_filter filter = {
	.put_fields = put_fields,
	.see_head = see_head,
};

static struct cache_observer observer = { .reused = uploads_note_reuse };

const struct service share_service = {
	.admit = uploads_admit,
	.fields = FIELD(TPOT_SHARE),
	.stands_in = tracker_stands_in,
	.annotate = annotate,
};

static bool start(void)
{
	tracker_start();
	directory_start();
	filter_add(&filter);
	if (proxy.config->share.listen.sa.sa_family)
		observer_add(&observer);
	service_add(&share_service);
	return true;
}

static void stop(void)
{
	tracker_stop();
	directory_stop();
}

/* It is always on, since a reload can make any agent a publisher. */
const struct peer_kind share_kind = {
	.start = start,
	.stop = stop,
};
