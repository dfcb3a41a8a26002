// SPDX-License-Identifier: GPL-2.0
#include "proxy/account.h"

#include "base/clock.h"
#include "base/redact.h"
#include "log/access_log.h"
#include "log/top.h"
#include "request/published.h"

void visit_begin_body(struct txn *txn, unsigned int status)
{
	const struct outcome *outcome = &txn->outcome;

	txn->status = status;
	txn->body_at = client_position(txn->client);
	if (outcome->is_hit || outcome->forward)
		histogram_add(outcome->is_hit ? HISTOGRAM_hit_latency :
						HISTOGRAM_upstream_latency,
			      clock_now() - txn->request->arrived);
	if (outcome->mechanism)
		stat_inc(outcome->mechanism == 'R' ? STAT_by_replication :
			 outcome->mechanism == 'I' ? STAT_by_invalidation :
						     STAT_by_validation);
}

static uint64_t since(uint64_t start, uint64_t end)
{
	return end > start ? end - start : 0;
}

static bool spared_upstream(const struct txn *txn)
{
	const struct outcome *outcome = &txn->outcome;

	return !txn->failure.kind &&
	       (outcome->is_hit || outcome->is_collapsed ||
		outcome->status == 304);
}

static void rank(const struct visit *visit)
{
	struct top_counts counts = { 1, visit->txn->outcome.is_hit,
				     visit->body_bytes, visit->saved_bytes };
	struct buf room = {};
	struct str url = redact(visit->request->url, &room);

	/* A query or a parameter may hold a secret, and the lists are shown. */
	url = str_cut(&url, '?');
	url = str_cut(&url, ';');
	top_add(key_origin(url), url, &counts);
	buf_free(&room);
}

void visit_end(const struct txn *txn, bool is_whole)
{
	const struct config_agent *agent = &proxy.live->agent;
	const struct client *client = txn->client;
	uint64_t end = is_whole ? client_position(client) : client->sent;
	struct visit visit = {
		.txn = txn,
		.request = txn->request && txn->request->url.len ?
				   txn->request :
				   NULL,
		.bytes = since(txn->began_at, end),
		.body_bytes = txn->status ? since(txn->body_at, end) : 0,
		.is_whole = is_whole || client->is_detached,
	};

	/* What is relayed blindly is not a request of ours. */
	if (!visit.request && !txn->status)
		return;
	if (spared_upstream(txn))
		visit.saved_bytes = visit.body_bytes;
	stat_add(STAT_body_bytes, visit.body_bytes);
	stat_add(STAT_saved_bytes, visit.saved_bytes);

	if (agent->metrics.sa.sa_family && visit.request &&
	    txn->request->head.method <= METHOD_HEAD && !txn->failure.kind &&
	    !client->is_detached)
		rank(&visit);
	if (agent->access_log) {
		visit.ended = clock_wall();
		visit.duration =
			txn->request ? clock_now() - txn->request->arrived : 0;
		access_log_add(&visit, agent->access_log_format);
	}
}
