// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/stats.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "http/reuse.h"
#include "io/wire.h"
#include "peers/access.h"
#include "peers/share/listing.h"
#include "peers/share/share.h"
#include "proxy/steps.h"
#include "request/route.h"
#include "spread/stamp.h"
#include "store/memory.h"

#define CANDIDATES 64
#define POPULAR 16
#define POPULAR_LENGTH_MIN (256 * KIB)

struct upload {
	struct attachment attachment;
	struct digest wanted;
};

struct candidate {
	uint64_t id;
	uint64_t audience;
	uint64_t hits;
};

static atomic_uint running;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
/* Most hits first. A newcomer takes the last one's place, and its count. */
static struct candidate candidates[CANDIDATES];

void uploads_note_reuse(struct request *request, const struct object *object)
{
	struct candidate hit;
	size_t at = 0;

	if (object->facts.length < POPULAR_LENGTH_MIN ||
	    request->is_from_peer || !share_is_public(object) ||
	    pthread_mutex_trylock(&lock))
		return;
	hit.id = share_id(request->key);
	hit.audience = audience_of(request);
	while (at < CANDIDATES - 1 && candidates[at].id != hit.id)
		at++;
	hit.hits = candidates[at].hits + 1;
	for (; at && candidates[at - 1].hits < hit.hits; at--)
		candidates[at] = candidates[at - 1];
	candidates[at] = hit;
	pthread_mutex_unlock(&lock);
}

/* It goes with the one byte that an agent first asks for. */
void uploads_put_popular(struct txn *txn, struct buf *out)
{
	const struct http_range *range = txn->cache.delivery.ranges.items;
	size_t count = 0;
	uint64_t audience;
	DEFINE_BUF(ids);

	if (!txn->request->is_by_digest || txn->stream->status != 206 ||
	    range->end - range->start != 1)
		return;
	audience = audience_of(txn->request);
	guard_mutex(&lock);
	for (size_t i = 0; i < CANDIDATES && candidates[i].hits; i++)
		if (candidates[i].audience == audience && count++ < POPULAR)
			wire_put(&ids, candidates[i].id, 8);
	if (buf_len(&ids))
		share_put_field(out, "popular", buf_str(&ids));
}

static enum step serve(struct txn *txn)
{
	const struct upload *upload =
		container_of(txn->attachment, struct upload, attachment);
	struct request *request = txn->request;
	struct blob *record = memory_find(request->key, request->hash);
	const struct object *object = NULL;

	if (running > proxy.live->share.uploads) {
		stat_inc(STAT_share_busy);
		return txn_fail(txn, failure_of(FAIL_BUSY));
	}
	if (!record && !txn->cache.has_tried_disk)
		return lookup_on_disk(txn, serve);
	while ((object = record_next(record, object))) {
		struct stamp stamp = object_stamp(object);

		if (!share_is_public(object) ||
		    !digest_equal(&stamp.digest, &upload->wanted) ||
		    reuse_is_refused(reuse_decide(request, object, TRIP_NONE)))
			continue;
		stat_inc(STAT_share_served);
		txn->outcome.is_hit = true;
		return deliver(txn, record, object);
	}
	return txn_fail(txn, failure_of(FAIL_NOT_CACHED));
}

static void end_upload(struct attachment *attachment)
{
	running--;
	free(container_of(attachment, struct upload, attachment));
}

enum failure_kind uploads_admit(struct txn *txn)
{
	struct request *request = txn->request;
	enum failure_kind failure;
	struct digest wanted = {};
	DEFINE_BUF(bytes);
	struct upload *upload;

	if (!share_is_peer(&request->client))
		return FAIL_STRANGER;
	failure = request_route_to(request, &(struct origin_server){}, false);
	if (share_read_field(&bytes, &request->head, "want") &&
	    buf_len(&bytes) == sizeof(wanted))
		memcpy(&wanted, buf_str(&bytes).p, sizeof(wanted));
	if (failure || !digest_is_known(&wanted))
		return failure ? failure : FAIL_NOT_FOR_PEERS;
	if (!access_allows_asker(txn))
		return FAIL_NOT_IN_FLEET;

	request->is_by_digest = true;
	request->cc.present |= BIT(CC_ONLY_IF_CACHED);
	upload = must_alloc(sizeof(*upload));
	*upload = (struct upload){ { end_upload }, wanted };
	running++;
	txn->attachment = &upload->attachment;
	lookup_enter(txn, NULL);
	txn->step = serve;
	return FAIL_NONE;
}
