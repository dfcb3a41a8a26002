// SPDX-License-Identifier: GPL-2.0-or-later
#include "proxy/reply.h"

#include "base/clock.h"
#include "base/stats.h"
#include "http/date.h"
#include "http/fields.h"
#include "proxy/service.h"
#include "request/backends.h"
#include "request/failure.h"
#include "request/outcome.h"
#include "request/settings.h"
#include "request/splices.h"
#include "request/target.h"

static void put_trail(struct buf *out, const struct trail *trail,
		      const struct outcome *outcome, struct str detail)
{
	buf_add(out, STR("Via: "));
	buf_add(out, trail->via);
	buf_add(out, proxy.via);
	buf_add(out, STR("\r\nCache-Status: "));
	buf_add(out, trail->cache_status);
	buf_add(out, proxy.status_name);
	outcome_put(out, outcome);
	if (detail.len) {
		buf_add(out, STR("; detail="));
		buf_add(out, detail);
	}
	buf_add(out, STR("\r\n"));
}

/*
 * If the origin has turned out to need the client itself, the client's next
 * connection is spliced. A child or a member is told, so that it does the same.
 */
static void put_splice(struct stream *stream, struct buf *fields,
		       const struct outcome *outcome)
{
	const struct https_info *https = stream->info->https;
	const struct request *request = stream->request;
	uint64_t origin_id;

	if (!https || outcome->is_hit)
		return;
	origin_id = request && request->is_from_peer && !request->site ?
			    destination_id(&request->origin) :
			    https->origin_id;
	if (!origin_id || !splices_has_origin(origin_id))
		return;
	stream->is_last = true;
	if (https->is_agent)
		buf_add(fields, STR("Tpot-Splice: origin\r\n"));
}

void reply_end_head(struct txn *txn, struct buf *fields, uint64_t length,
		    const struct trail *trail)
{
	const struct outcome *outcome = &txn->outcome;

	if (txn->stream->status < 400)
		services_annotate(txn, fields);
	put_splice(txn->stream, fields, outcome);
	put_trail(fields, trail, outcome,
		  str_make(&outcome->mechanism, !!outcome->mechanism));
	stream_end_head(txn->stream, length);
	account_head(txn);
}

void reply_own(struct txn *txn, const char *type, struct str body)
{
	struct buf *fields = stream_begin_head(txn->stream, 200);

	http_put_date(fields, clock_wall() / NS_PER_S);
	if (type)
		http_put_field(fields, STR("Content-Type"), str_from(type));
	reply_end_head(txn, fields, body.len, &(struct trail){});
	stream_write(txn->stream, body);
}

static void put_cause(struct buf *out, const struct request *request,
		      struct failure failure)
{
	buf_printf(out, "%s: ", proxy.config->agent.name);
	if (request && failures[failure.kind].status >= 502 &&
	    backends_are_down(request))
		buf_add(out, STR("All of the site's backends are down. "));
	failure_put_cause(out, failure);
	buf_add(out, STR(".\n"));
}

void reply_failure(struct stream *stream, struct failure failure,
		   const struct outcome *outcome)
{
	const struct failure_info *info = &failures[failure.kind];
	unsigned int status = info->status;
	struct buf *fields;
	DEFINE_BUF(body);

	stat_inc(info->counter);
	/* Its descriptor is of more use to a client that can be served. */
	stream->is_last |= failure.kind == FAIL_OVERLOAD;
	/* RFC 9111 section 5.2.2.2 has 504 for a validation that can't be made. */
	if (outcome->forward == FWD_STALE && status == 502 &&
	    failure.kind != FAIL_BAD_RESPONSE)
		status = 504;
	put_cause(&body, stream->request, failure);

	fields = stream_begin_head(stream, status);
	http_put_date(fields, clock_wall() / NS_PER_S);
	buf_add(fields, STR("Content-Type: text/plain\r\n"
			    "Cache-Control: no-store\r\n"));
	put_splice(stream, fields, outcome);
	put_trail(fields, &(struct trail){}, outcome, str_from(info->detail));
	stream_end_head(stream, buf_len(&body));
	stream_write(stream, buf_str(&body));
}
