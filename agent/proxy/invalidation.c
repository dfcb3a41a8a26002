// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/stats.h"
#include "cache/purge.h"
#include "proxy/steps.h"
#include "removal/receipt.h"
#include "removal/removals.h"
#include "request/published.h"
#include "request/route.h"
#include "store/store.h"

/* Here, and at any cache that watches. @erasure and @receipt may be NULL. */
static void invalidate_url(struct http_url url, struct str scope,
			   struct store_wait *erasure, struct receipt *receipt)
{
	struct purge_keys keys;

	purge_keys_find(&keys, url);
	for (size_t i = 0; i < keys.count; i++) {
		struct removal removal = { PURGE_KEY, buf_str(&keys.keys[i]),
					   true, scope,
					   url.scheme == SCHEME_HTTP };

		purge_invalidate(&removal, erasure, receipt);
		removals_announce(&removal, receipt);
	}
	purge_keys_free(&keys);
}

static void note_change(const struct txn *txn, struct http_url url)
{
	const struct request *request = txn->request;
	DEFINE_BUF(key);

	invalidate_url(url, request_scope(request), txn->pass.erasure,
		       txn->pass.receipt);
	if (!published_here(request->site))
		return;
	url_put_key(&key, url, NULL);
	published_hooks.changed(request->site, buf_str(&key), STR(""));
}

/* RFC 9875 section 3 */
static void publish_groups(const struct txn *txn)
{
	DEFINE_BUF(tags);

	http_put_groups(&tags, &txn->pass.upstream->head,
			FIELD_CACHE_GROUP_INVALIDATION);
	if (buf_len(&tags))
		published_hooks.changed(txn->request->site, STR(""),
					buf_str(&tags));
}

static void invalidate_reference(struct txn *txn, enum http_name field)
{
	const struct request *request = txn->request;
	struct http_url url = request->where;
	DEFINE_BUF(path);

	if (http_put_resolved_path(&path, &request->where,
				   http_only(&txn->pass.upstream->head,
					     field))) {
		url.path = buf_str(&path);
		note_change(txn, url);
	}
}

void invalidation_start(struct txn *txn)
{
	const struct request *request = txn->request;

	stat_inc(STAT_invalidations);
	txn->pass.erasure = store_wait_new(txn_task(txn));
	txn->pass.receipt = receipt_new(txn_task(txn));
	note_change(txn, request->where);
	if (published_here(request->site))
		publish_groups(txn);
	invalidate_reference(txn, FIELD_LOCATION);
	invalidate_reference(txn, FIELD_CONTENT_LOCATION);
}

bool invalidation_is_done(const struct txn *txn)
{
	return !txn->pass.erasure->pending &&
	       receipt_is_done(txn->pass.receipt);
}

void invalidation_stop(struct txn *txn)
{
	const struct request *request = txn->request;
	const struct upstream *up = txn->pass.upstream;

	/* A change whose answer we never saw may have been made all the same. */
	if (up && up->has_connected && !txn->outcome.status &&
	    !txn->pass.erasure && !http_method_is_safe(request->head.method))
		note_change(txn, request->where);
	store_wait_end(txn->pass.erasure);
	receipt_end(txn->pass.receipt);
}

/* We won't see how a method that we don't know fares, so assume it worked. */
void invalidate_unparsed(struct stream *stream)
{
	struct str data = buf_str(stream_tunnel(stream).in);
	struct request *request = NULL;
	uint32_t scanned = 0;

	data.len = http_head_length(data, &scanned);
	if (data.len && data.len <= HTTP_HEAD_MAX &&
	    !request_parse(&request, data, stream->info) &&
	    !http_method_is_safe(request->head.method) &&
	    !request_route(request, stream->info)) {
		request_settle_now(request);
		stat_inc(STAT_invalidations);
		invalidate_url(request->where, request_scope(request), NULL,
			       NULL);
	}
	request_put(request);
}
