// SPDX-License-Identifier: GPL-2.0
#include "log/access_log.h"

#include <inttypes.h>
#include <time.h>

#include "base/clock.h"
#include "base/redact.h"
#include "log/logfile.h"
#include "proxy/reply.h"

/* Of a field's value, or of a line that was not a request. */
#define VALUE_MAX KIB
/* As nginx has it: the client left before any answer. */
#define STATUS_CLIENT_LEFT 499

/* How a format writes a byte that could be taken for its own syntax. */
struct escape {
	const char *also; /* besides what is not printable ASCII */
	const char *prefix; /* of two hexadecimal digits */
};

static const struct escape in_quotes = { "\"\\", "\\x" };
static const struct escape in_word = { " \"", "%" };
static const struct escape in_json = { "\"\\", "\\u00" };

static __thread struct buf lines;
static __thread struct buf redacted; /* the last text that was */
static __thread struct task flush_task;

static void put_text(struct str text, const struct escape *escape)
{
	size_t start = 0;

	for (size_t i = 0; i < text.len; i++) {
		char c = text.p[i];

		if (c >= ' ' && c <= '~' && c != escape->also[0] &&
		    c != escape->also[1])
			continue;
		buf_add(&lines, str_make(text.p + start, i - start));
		buf_printf(&lines, "%s%02X", escape->prefix, (unsigned char)c);
		start = i + 1;
	}
	buf_add(&lines, str_skip(text, start));
}

static void put_or_dash(struct str text, const struct escape *escape)
{
	put_text(text.len ? text : STR("-"), escape);
}

static struct str shorten(struct str text)
{
	return str_make(text.p, MIN(text.len, VALUE_MAX));
}

static struct str field_of(const struct visit *visit, struct str name)
{
	const struct request *request = visit->request;

	for (unsigned int i = 0; request && i < request->head.count; i++)
		if (str_same(http_name(&request->head, i), name))
			return http_value(&request->head, i);
	return STR("");
}

static struct str referer_of(const struct visit *visit)
{
	return shorten(redact(field_of(visit, STR("referer")), &redacted));
}

static struct str user_agent_of(const struct visit *visit)
{
	return shorten(field_of(visit, STR("user-agent")));
}

static struct str content_type(const struct txn *txn)
{
	struct str type = STR("");
	struct http_head head;

	if (txn->failure.kind)
		return STR("text/plain");
	if (txn->status && txn->upstream) {
		type = http_only(&txn->upstream->head, FIELD_CONTENT_TYPE);
	} else if (txn->status && txn->reader.object) {
		object_parse_head(txn->reader.object, &head);
		type = http_only(&head, FIELD_CONTENT_TYPE);
	}
	return shorten(str_trim(str_cut(&type, ';')));
}

static struct str method_of(const struct visit *visit)
{
	return visit->request ? visit->request->head.method_name : STR("");
}

static struct str url_of(const struct visit *visit)
{
	const struct request *request = visit->request;

	if (!request)
		return STR("");
	if (request->head.method == METHOD_CONNECT)
		return request->head.target;
	return redact(request->url, &redacted);
}

static struct str protocol_of(const struct visit *visit)
{
	if (!visit->request)
		return STR("");
	return visit->request->head.minor ? STR("HTTP/1.1") : STR("HTTP/1.0");
}

static unsigned int status_of(const struct txn *txn, unsigned int otherwise)
{
	if (txn->client->is_detached)
		return 101;
	return txn->status ? txn->status : otherwise;
}

static void put_client(const struct visit *visit)
{
	char text[ADDR_STRLEN];

	buf_add(&lines, str_from(addr_format_host(
				&visit->txn->client->info.peer, text)));
}

static void put_request_line(const struct visit *visit)
{
	const struct request *request = visit->txn->request;
	struct str text;

	if (!visit->request) {
		text = request ? buf_str(&request->text) : STR("");
		text = str_cut(&text, '\n');
		text = redact(str_cut(&text, '\r'), &redacted);
		put_or_dash(shorten(text), &in_quotes);
		return;
	}
	buf_add(&lines, method_of(visit));
	buf_add_char(&lines, ' ');
	put_text(request->site ? redact(request->head.target, &redacted) :
				 url_of(visit),
		 &in_quotes);
	buf_add_char(&lines, ' ');
	buf_add(&lines, protocol_of(visit));
}

static void put_combined(const struct visit *visit)
{
	static __thread char date[40];
	static __thread time_t second;
	struct tm parts;

	if (second != visit->ended / NS_PER_S) {
		second = visit->ended / NS_PER_S;
		strftime(date, sizeof(date), " - - [%d/%b/%Y:%T %z] \"",
			 localtime_r(&second, &parts));
	}
	put_client(visit);
	buf_add(&lines, str_from(date));
	put_request_line(visit);
	buf_add(&lines, STR("\" "));
	buf_add_number(&lines, status_of(visit->txn, STATUS_CLIENT_LEFT));
	buf_add_char(&lines, ' ');
	buf_add_number(&lines, visit->body_bytes);
	buf_add(&lines, STR(" \""));
	put_or_dash(referer_of(visit), &in_quotes);
	buf_add(&lines, STR("\" \""));
	put_or_dash(user_agent_of(visit), &in_quotes);
	buf_add(&lines, STR("\"\n"));
}

static const char *squid_code(const struct txn *txn)
{
	const struct outcome *outcome = &txn->outcome;

	if (txn->timeout == TIMEOUT_RELAY || txn->client->is_detached)
		return "TCP_TUNNEL";
	if (txn->failure.kind && txn->status == 403)
		return "TCP_DENIED";
	if (outcome->is_hit)
		return txn->status == 304 ? "TCP_IMS_HIT" : "TCP_HIT";
	if (outcome->forward != FWD_STALE && outcome->forward != FWD_REQUEST)
		return outcome->forward ? "TCP_MISS" : "NONE_NONE";
	if (outcome->ttl < 0)
		return "TCP_REFRESH_FAIL_OLD";
	if (txn->failure.kind)
		return "TCP_REFRESH_FAIL_ERR";
	if (outcome->status == 304)
		return "TCP_REFRESH_UNMODIFIED";
	/* A HEAD is not sent as a condition, so its answer shows no change. */
	return txn->request->head.method == METHOD_GET ?
		       "TCP_REFRESH_MODIFIED" :
		       "TCP_MISS";
}

static void put_squid(const struct visit *visit)
{
	const struct txn *txn = visit->txn;
	int64_t ms = visit->ended / NS_PER_MS;
	char text[ADDR_STRLEN];

	buf_printf(&lines, "%" PRId64 ".%03d %6" PRId64 " ", ms / 1000,
		   (int)(ms % 1000), (int64_t)(visit->duration / NS_PER_MS));
	put_client(visit);
	buf_printf(&lines, " %s%s/%03u %" PRIu64 " ", squid_code(txn),
		   visit->is_whole ? "" : "_ABORTED", status_of(txn, 0),
		   visit->bytes);
	put_or_dash(method_of(visit), &in_word);
	buf_add_char(&lines, ' ');
	put_or_dash(url_of(visit), &in_word);
	if (visit->request && txn->outcome.forward && !txn->outcome.is_hit) {
		const struct destination *origin = &visit->request->origin;

		buf_add(&lines, STR(" - HIER_DIRECT/"));
		put_text(origin->name.len ? origin->name :
					    str_from(addr_format_host(
						    &origin->addr, text)),
			 &in_word);
	} else {
		buf_add(&lines, STR(" - HIER_NONE/-"));
	}
	buf_add_char(&lines, ' ');
	put_or_dash(content_type(txn), &in_word);
	buf_add_char(&lines, '\n');
}

static void put_member(const char *name, struct str text)
{
	buf_printf(&lines, ",\"%s\":\"", name);
	put_text(text, &in_json);
	buf_add_char(&lines, '"');
}

static void put_json(const struct visit *visit)
{
	const struct txn *txn = visit->txn;
	const struct outcome *outcome = &txn->outcome;
	time_t second = visit->ended / NS_PER_S;
	struct tm parts;
	char date[32];

	strftime(date, sizeof(date), "%FT%T", gmtime_r(&second, &parts));
	buf_printf(&lines, "{\"time\":\"%s.%03dZ\",\"client\":\"", date,
		   (int)(visit->ended / NS_PER_MS % 1000));
	put_client(visit);
	buf_add_char(&lines, '"');
	put_member("method", method_of(visit));
	put_member("url", url_of(visit));
	put_member("protocol", protocol_of(visit));
	buf_printf(&lines,
		   ",\"status\":%u,\"bytes\":%" PRIu64
		   ",\"seconds\":%.6f,\"whole\":%s",
		   status_of(txn, STATUS_CLIENT_LEFT), visit->body_bytes,
		   (double)visit->duration / NS_PER_S,
		   visit->is_whole ? "true" : "false");
	put_member("cache", str_from(reply_outcome_name(outcome)));
	buf_printf(&lines, ",\"upstream_status\":%u", outcome->status);
	put_member("mechanism",
		   str_make(&outcome->mechanism, !!outcome->mechanism));
	put_member("error", str_from(reply_detail(txn->failure.kind)));
	put_member("type", content_type(txn));
	put_member("referer", referer_of(visit));
	put_member("user_agent", user_agent_of(visit));
	buf_add(&lines, STR("}\n"));
}

static void flush(UNUSED struct task *task)
{
	if (buf_len(&lines))
		logfile_add(buf_str(&lines));
	buf_free(&lines);
	buf_free(&redacted);
}

void access_log_add(const struct visit *visit, enum config_log_format format)
{
	static void (*const writers[])(const struct visit *visit) = {
		[CONFIG_LOG_COMBINED] = put_combined,
		[CONFIG_LOG_SQUID] = put_squid,
		[CONFIG_LOG_JSON] = put_json,
	};

	if (!buf_len(&lines))
		task_post(&flush_task);
	writers[format](visit);
	if (buf_len(&lines) > BUF_LARGE / 2)
		flush(NULL);
}

void access_log_thread_start(void)
{
	task_init(&flush_task, this_loop, flush);
}

void access_log_thread_stop(void)
{
	task_cancel(&flush_task);
	flush(NULL);
}
