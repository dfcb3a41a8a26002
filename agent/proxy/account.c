// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "base/stats.h"
#include "log/access_log.h"
#include "log/top.h"
#include "proxy/reply.h"
#include "request/outcome.h"
#include "request/settings.h"
#include "request/target.h"

void account_start(struct txn *txn, bool is_plumbing)
{
	txn->is_clients = txn->request && txn->request->has_client &&
			  !is_plumbing;
	stat_add(STAT_requests, txn->is_clients);
}

void account_head(const struct txn *txn)
{
	const struct outcome *outcome = &txn->outcome;

	if (!txn->is_clients)
		return;
	outcome_count(outcome);
	if (outcome->is_hit || outcome->forward)
		histogram_add(outcome->is_hit ? HISTOGRAM_hit_latency :
						HISTOGRAM_upstream_latency,
			      clock_now() - txn->request->arrived);
	if (outcome->mechanism)
		stat_inc(outcome->mechanism == 'R' ? STAT_by_replication :
			 outcome->mechanism == 'I' ? STAT_by_invalidation :
						     STAT_by_validation);
}

static void rank(const struct txn *txn)
{
	struct top_counts counts = { 1, txn->outcome.is_hit, txn->served,
				     txn->request->fetched };
	DEFINE_BUF(room);
	struct str url;

	request_put_shown_url(&room, txn->request);
	url = buf_str(&room);
	/* A query or a parameter may hold a secret, and the lists are shown. */
	url = str_cut(&url, '?');
	url = str_cut(&url, ';');
	top_add(key_origin(url), url, &counts);
}

static struct str content_type(const struct txn *txn)
{
	if (txn->failure.kind)
		return STR("text/plain");
	if (txn->stream->status && txn->mode && txn->mode->content_type)
		return txn->mode->content_type(txn);
	return STR("");
}

static void add_to_log(const struct txn *txn,
		       const struct stream_totals *totals,
		       enum config_log_format format)
{
	const struct stream *stream = txn->stream;
	const struct request *request = txn->request;
	struct log_record record = {
		.client = &stream->info->peer,
		.request = request && request->url.len ? request : NULL,
		.text = request ? buf_str(&request->text) : STR(""),
		.status = stream->status,
		.outcome = txn->outcome,
		.failure = txn->failure.kind,
		.content_type = format == CONFIG_LOG_COMBINED ?
					STR("") :
					content_type(txn),
		.ended = clock_wall(),
		.duration = request ? clock_now() - request->arrived : 0,
		.bytes = totals->bytes,
		.body_bytes = totals->body_bytes,
		.is_tunnel = stream->timeout >= TIMEOUT_TUNNEL ||
			     stream->is_detached,
		.is_whole = totals->is_whole,
	};

	access_log_add(&record, format);
}

void account_end(const struct txn *txn, const struct stream_totals *totals)
{
	const struct config_agent *agent = &proxy.live->agent;
	bool is_understood = txn->request && txn->request->url.len;

	/* What is relayed blindly is not a request of ours. */
	if (!is_understood && !txn->stream->status)
		return;
	if (agent->metrics.sa.sa_family && is_understood && txn->is_clients &&
	    txn->request->head.method <= METHOD_HEAD && !txn->failure.kind)
		rank(txn);
	if (agent->access_log)
		add_to_log(txn, totals, agent->access_log_format);
}
