// SPDX-License-Identifier: GPL-2.0
#include <string.h>

#include "base/clock.h"
#include "http/date.h"
#include "proxy/account.h"
#include "proxy/reply.h"

struct failure_info {
	unsigned int status;
	enum stat_id counter;
	const char *detail;
	const char *cause;
};

#define FAILURE_INFO(id, status, counter, detail, cause) \
	[FAIL_##id] = { status, STAT_error_##counter, detail, cause },
static const struct failure_info failures[FAIL_COUNT] = { FAILURES(
	FAILURE_INFO) };

static const struct {
	const char *name;
	enum stat_id counter;
} forwards[] = {
	[FWD_BYPASS] = { "bypass", STAT_passes },
	[FWD_METHOD] = { "method", STAT_passes },
	[FWD_URI_MISS] = { "uri-miss", STAT_misses },
	[FWD_VARY_MISS] = { "vary-miss", STAT_misses },
	[FWD_REQUEST] = { "request", STAT_validations },
	[FWD_STALE] = { "stale", STAT_validations },
	[FWD_PARTIAL] = { "partial", STAT_partial_hits },
};

static const char *reason_phrase(unsigned int status)
{
	static const struct {
		unsigned int status;
		const char *phrase;
	} phrases[] = {
		{ 400, "Bad Request" },
		{ 403, "Forbidden" },
		{ 408, "Request Timeout" },
		{ 414, "URI Too Long" },
		{ 421, "Misdirected Request" },
		{ 431, "Request Header Fields Too Large" },
		{ 501, "Not Implemented" },
		{ 502, "Bad Gateway" },
		{ 503, "Service Unavailable" },
		{ 504, "Gateway Timeout" },
		{ 505, "HTTP Version Not Supported" },
		{ 508, "Loop Detected" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(phrases); i++)
		if (phrases[i].status == status)
			return phrases[i].phrase;
	return "Error";
}

static bool is_http_1_0(const struct txn *txn)
{
	return txn->request && !txn->request->head.minor;
}

void reply_put_framing(struct txn *txn, uint64_t length)
{
	struct buf *out = &txn->client->out;

	if (length != LENGTH_UNKNOWN) {
		http_put_number(out, STR("Content-Length"), length);
	} else if (is_http_1_0(txn)) {
		txn->keep_alive = false;
		txn->needs_reset = true;
	} else {
		buf_add(out, STR("Transfer-Encoding: chunked\r\n"));
		txn->is_chunked = true;
	}
}

static void put_outcome(struct buf *out, const struct outcome *outcome)
{
	if (outcome->is_hit) {
		buf_add(out, STR("; hit"));
		stat_inc(STAT_hits);
	} else if (outcome->forward) {
		buf_add(out, STR("; fwd="));
		buf_add(out, str_from(forwards[outcome->forward].name));
		stat_inc(forwards[outcome->forward].counter);
	}
	if (outcome->status) {
		buf_add(out, STR("; fwd-status="));
		buf_add_number(out, outcome->status);
	}
	if (outcome->ttl < 0) {
		buf_add(out, STR("; ttl=-"));
		buf_add_number(out, -outcome->ttl);
		stat_inc(STAT_stale_hits);
	}
	if (outcome->is_stored)
		buf_add(out, STR("; stored"));
	if (outcome->is_collapsed) {
		buf_add(out, STR("; collapsed"));
		stat_inc(STAT_collapsed);
	}
}

static void put_mechanism(struct buf *out, char letter)
{
	buf_add(out, STR("; detail="));
	buf_add_char(out, letter);
}

/* Leaves the Cache-Status line open. */
static void put_trail(struct buf *out, const struct trail *trail)
{
	buf_add(out, STR("Via: "));
	buf_add(out, trail->via);
	buf_add(out, proxy.via);
	buf_add(out, STR("\r\nCache-Status: "));
	buf_add(out, trail->cache_status);
	buf_add(out, proxy.status_name);
}

void reply_end_head(struct txn *txn, unsigned int status,
		    const struct trail *trail)
{
	struct buf *out = &txn->client->out;

	if (status < 400 && http_has(&txn->request->head, FIELD_TPOT_SHARE))
		sources_annotate(txn, out);
	put_trail(out, trail);
	put_outcome(out, &txn->outcome);
	if (txn->failure.kind)
		buf_printf(out, "; detail=%s",
			   failures[txn->failure.kind].detail);
	else if (txn->outcome.mechanism)
		put_mechanism(out, txn->outcome.mechanism);

	if (txn->timeout != TIMEOUT_RELAY) {
		txn->keep_alive &= txn->has_whole_request &&
				   !client_is_leaving(txn->client);
		if (!txn->keep_alive)
			buf_add(out, STR("\r\nConnection: close"));
		else if (is_http_1_0(txn))
			buf_add(out, STR("\r\nConnection: keep-alive"));
	}
	buf_add(out, STR("\r\n\r\n"));
	txn->has_replied = true;
	visit_begin_body(txn, status);
}

void reply_put_interim(struct buf *out, const struct http_head *head)
{
	http_put_status_line(out, head);
	http_put_fields(out, head, FIELD(CONTENT_LENGTH));
	buf_add(out, STR("\r\n"));
}

void reply_own(struct txn *txn, const char *type, struct str body)
{
	struct buf *out = &txn->client->out;

	buf_add(out, STR("HTTP/1.1 200 OK\r\n"));
	http_put_date(out, clock_wall() / NS_PER_S);
	if (type)
		http_put_field(out, STR("Content-Type"), str_from(type));
	reply_put_framing(txn, body.len);
	reply_end_head(txn, 200, &(struct trail){});
	if (txn->request->head.method != METHOD_HEAD)
		buf_add(out, body);
}

/* Leaves the body in @body. It never quotes the request. */
static void start_failure(struct buf *out, struct buf *body,
			  unsigned int status, struct failure failure)
{
	const struct failure_info *info = &failures[failure.kind];
	char text[128];

	stat_inc(info->counter);
	buf_printf(body, "%s: %s", proxy.config->agent.name, info->cause);
	if (failure.kind == FAIL_CERTIFICATE)
		buf_printf(body, ": %s", tls_verdict_text(failure.error));
	else if (failure.error)
		buf_printf(body, ": %s",
			   strerror_r(failure.error, text, sizeof(text)));
	buf_add(body, STR(".\n"));

	buf_printf(out, "HTTP/1.1 %u %s\r\n", status, reason_phrase(status));
	http_put_date(out, clock_wall() / NS_PER_S);
	buf_add(out, STR("Content-Type: text/plain\r\n"
			 "Cache-Control: no-store\r\n"));
	http_put_number(out, STR("Content-Length"), buf_len(body));
}

void reply_failure(struct txn *txn, struct failure failure)
{
	unsigned int status = failures[failure.kind].status;
	struct buf *out = &txn->client->out;
	struct buf body = {};

	/* Its descriptor is of more use to a client that can be served. */
	txn->keep_alive &= failure.kind != FAIL_OVERLOAD;
	/* RFC 9111 section 5.2.2.2 has 504 for a validation that can't be made. */
	if (txn->outcome.forward == FWD_STALE && status == 502 &&
	    failure.kind != FAIL_BAD_RESPONSE)
		status = 504;
	txn->failure = failure;
	txn->outcome.is_hit = false;
	txn->outcome.ttl = 0;
	start_failure(out, &body, status, failure);
	reply_end_head(txn, status, &(struct trail){});
	if (!txn->request || txn->request->head.method != METHOD_HEAD)
		buf_add(out, buf_str(&body));
	buf_free(&body);
}

void reply_put_bare_failure(struct buf *out, enum failure_kind kind)
{
	struct buf body = {};

	start_failure(out, &body, failures[kind].status, failure_of(kind));
	put_trail(out, &(struct trail){});
	buf_printf(out, "; detail=%s\r\nConnection: close\r\n\r\n",
		   failures[kind].detail);
	buf_add(out, buf_str(&body));
	buf_free(&body);
}

const char *reply_cause(enum failure_kind kind)
{
	return failures[kind].cause;
}

const char *reply_detail(enum failure_kind kind)
{
	return kind ? failures[kind].detail : "";
}

const char *reply_outcome_name(const struct outcome *outcome)
{
	if (outcome->is_hit)
		return "hit";
	return outcome->forward ? forwards[outcome->forward].name : "";
}
