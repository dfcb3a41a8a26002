// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/recent.h"
#include "base/stats.h"
#include "cache/object.h"
#include "http/fields.h"
#include "http/policy.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/wire.h"
#include "peers/access.h"
#include "peers/share/holders.h"
#include "peers/share/listing.h"
#include "peers/share/share.h"
#include "proxy/reply.h"
#include "proxy/steps.h"
#include "request/published.h"
#include "request/request.h"
#include "request/settings.h"
#include "request/target.h"
#include "upstream/vouch.h"

#define OBJECTS_MAX 16384
#define PAGES_MAX 4096
#define EMBEDDED_MAX 8
#define HINTS_EACH 2
#define DEFAULT_THRESHOLD MIB
/* An agent waits so long for the digests, and is then sent the body. */
#define TIMEOUT_MS 3000
#define POLL_MS 5

/* The large objects that agents have fetched with this page as their Referer. */
struct page {
	struct recent_row row;
	unsigned int count;
	struct {
		uint64_t id;
		uint64_t version;
	} embedded[EMBEDDED_MAX];
};

struct referral {
	struct attachment attachment;
	ev_timer poll;
	int64_t until;
	struct listing listing;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct recent holders, pages;

void tracker_start(void)
{
	holders_init(&holders, OBJECTS_MAX);
	recent_init(&pages, PAGES_MAX, sizeof(struct page));
}

void tracker_stop(void)
{
	recent_free(&holders);
	recent_free(&pages);
	manifests_free();
}

/* Without a list of peers, a front server's address must not vouch for strangers. */
static bool read_agent(const struct txn *txn, union addr *agent)
{
	const struct request *request = txn->request;
	DEFINE_BUF(bytes);
	bool is_given = share_read_field(&bytes, &request->head, "agent");
	struct wire in = { buf_str(&bytes), !is_given };

	*agent = wire_take_addr(&in);
	return published_here(request->site) && request->spread.nonce &&
	       agent->sa.sa_family && share_is_peer(agent) &&
	       share_is_peer(&request->client) && access_allows_asker(txn) &&
	       (proxy.live->share.peers.count ||
		addr_same_host(agent, &request->client) ||
		(addr_is_loopback(agent) &&
		 addr_is_loopback(&request->client)));
}

/* An agent that holds another body under this only refuses. */
static uint64_t version_of(const struct request *request,
			   const struct object *object)
{
	return request->hash ^ object_stamp(object).mark ^ object->facts.length;
}

static void note_page(const struct request *request, uint64_t version)
{
	struct http_url url;
	DEFINE_BUF(key);
	struct page *page;
	unsigned int at = 0;

	if (!http_url_parse(http_only(&request->head, FIELD_REFERER), &url))
		return;
	url_put_key(&key, url, NULL);
	/* Whoever gets a page gets its hints, so they keep to its audience. */
	if (url.scheme != request->where.scheme ||
	    (request_is_https(request) &&
	     !str_equal(key_origin(buf_str(&key)), key_origin(request->url))))
		return;
	page = recent_use(&pages, str_hash(buf_str(&key)), clock_ticks());
	while (at < MIN(page->count, EMBEDDED_MAX) &&
	       page->embedded[at].id != share_id(request->key))
		at++;
	if (at == MIN(page->count, EMBEDDED_MAX))
		at = page->count++ % EMBEDDED_MAX;
	page->embedded[at].id = share_id(request->key);
	page->embedded[at].version = version;
}

void tracker_put_hints(struct txn *txn, struct buf *out)
{
	const struct page *page;
	DEFINE_BUF(hints);
	union addr asker;

	if (!read_agent(txn, &asker))
		return;
	guard_mutex(&lock);
	page = recent_find(&pages, txn->request->hash);
	for (size_t i = 0; page && i < MIN(page->count, EMBEDDED_MAX); i++) {
		union addr agents[HINTS_EACH];
		size_t count = holders_pick(&holders, page->embedded[i].version,
					    &asker, clock_ticks(), agents,
					    HINTS_EACH);

		while (count--) {
			wire_put(&hints, page->embedded[i].id, 8);
			wire_put_addr(&hints, &agents[count]);
		}
	}
	if (buf_len(&hints))
		share_put_field(out, "hints", buf_str(&hints));
}

static void put_listing(struct txn *txn, struct listing *listing,
			struct str digests)
{
	const struct object *object = txn->cache.reader.object;
	struct buf *out;
	DEFINE_BUF(body);

	memcpy(&listing->digest, digests.p, sizeof(listing->digest));
	listing->block_digests = str_skip(digests, sizeof(listing->digest));
	listing->length = object->facts.length;
	listing->head = object_part(object, PART_HEAD);
	listing_put(&body, listing);

	out = stream_begin_head(txn->stream, LISTING_STATUS);
	buf_add(out, STR("Cache-Control: no-store, private\r\n"));
	share_put_field(out, "list", STR("1"));
	http_put_number(out, STR("Age"),
			http_current_age(&object->facts.freshness,
					 clock_now()));
	vouch_put_stamp(out, txn->request, &txn->cache.delivery.stamp,
			LISTING_STATUS);
	reply_end_head(
		txn, out, buf_len(&body),
		&(struct trail){ object_part(object, PART_VIA),
				 object_part(object, PART_CACHE_STATUS) });
	stream_write(txn->stream, buf_str(&body));
	stat_inc(STAT_share_lists_sent);
}

static enum step refer(struct txn *txn)
{
	struct referral *referral =
		container_of(txn->attachment, struct referral, attachment);
	DEFINE_BUF(digests);
	bool is_ready = manifest_put(&digests, &txn->cache.reader);

	if (!is_ready && clock_ticks() < referral->until)
		return STEP_WAIT;
	if (is_ready)
		put_listing(txn, &referral->listing, buf_str(&digests));
	txn->attachment->free(txn->attachment);
	txn->attachment = NULL;
	return is_ready ? STEP_DONE : txn_go(txn, deliver_head);
}

static void on_poll(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	task_post(timer->data);
}

static void free_referral(struct attachment *attachment)
{
	struct referral *referral =
		container_of(attachment, struct referral, attachment);

	timer_stop(&referral->poll);
	free(referral);
}

bool tracker_stands_in(struct txn *txn)
{
	const struct request *request = txn->request;
	const struct object *object = txn->cache.reader.object;
	uint64_t threshold = proxy.live->share.threshold, version;
	struct referral *referral;
	struct listing listing;
	DEFINE_BUF(unused);
	union addr asker;

	if (request->head.method != METHOD_GET ||
	    txn->cache.delivery.status != 200 ||
	    !request_is_anonymous(request) || !share_is_public(object) ||
	    (txn->cache.leader.answer == ANSWER_OBJECT &&
	     !txn->cache.leader.is_stored) ||
	    object->facts.length <
		    (threshold ? threshold : DEFAULT_THRESHOLD) ||
	    object->facts.length > LISTING_LENGTH_MAX ||
	    !read_agent(txn, &asker))
		return false;
	version = version_of(request, object);
	pthread_mutex_lock(&lock);
	listing.count = holders_pick(&holders, version, &asker, clock_ticks(),
				     listing.agents, LISTING_AGENTS);
	holders_add(&holders, version, &asker, clock_ticks());
	note_page(request, version);
	pthread_mutex_unlock(&lock);
	if (!listing.count &&
	    !share_read_field(&unused, &request->head, "known"))
		return false;

	referral = must_alloc(sizeof(*referral));
	*referral = (struct referral){ { free_referral },
				       .until = clock_ticks() + TIMEOUT_MS,
				       .listing = listing };
	timer_init(&referral->poll, on_poll);
	referral->poll.data = txn_task(txn);
	timer_start(&referral->poll, POLL_MS);
	txn->attachment = &referral->attachment;
	txn->step = refer;
	return true;
}
