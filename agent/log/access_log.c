// SPDX-License-Identifier: GPL-2.0-or-later
#include "log/access_log.h"

#include <inttypes.h>
#include <time.h>

#include "base/clock.h"
#include "base/redact.h"
#include "io/addr.h"
#include "io/loop.h"
#include "log/logfile.h"
#include "request/backends.h"
#include "request/parents.h"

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
static __thread struct buf shown; /* the last text without its signatures */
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

static struct str field_of(const struct log_record *record, struct str name)
{
	const struct request *request = record->request;

	for (unsigned int i = 0; request && i < request->head.count; i++)
		if (str_same(http_name(&request->head, i), name))
			return http_value(&request->head, i);
	return STR("");
}

static struct str without_secrets(struct str text)
{
	return redact_signatures(redact(text, &redacted), &shown);
}

static struct str referer_of(const struct log_record *record)
{
	/* It may be the URL that redirected here, with a secret of its own. */
	if (record->request && request_is_checked(record->request))
		return STR("");
	return shorten(without_secrets(field_of(record, STR("referer"))));
}

static struct str user_agent_of(const struct log_record *record)
{
	return shorten(field_of(record, STR("user-agent")));
}

static struct str content_type(const struct log_record *record)
{
	struct str type = record->content_type;

	return shorten(str_trim(str_cut(&type, ';')));
}

static struct str method_of(const struct log_record *record)
{
	return record->request ? record->request->head.method_name : STR("");
}

static struct str url_of(const struct log_record *record)
{
	const struct request *request = record->request;

	if (!request)
		return STR("");
	if (request->head.method == METHOD_CONNECT)
		return request->head.target;
	buf_consume(&shown, buf_len(&shown));
	request_put_shown_url(&shown, request);
	return buf_str(&shown);
}

/* A site's requests are logged as a web server does, by their targets. */
static struct str target_of(const struct log_record *record)
{
	const struct request *request = record->request;

	if (!request->site)
		return url_of(record);
	return request_is_checked(request) ?
		       key_path(url_of(record)) :
		       without_secrets(request->head.target);
}

static struct str protocol_of(const struct log_record *record)
{
	if (!record->request)
		return STR("");
	if (record->request->is_http2)
		return STR("HTTP/2.0");
	return record->request->head.minor ? STR("HTTP/1.1") : STR("HTTP/1.0");
}

static unsigned int status_of(const struct log_record *record)
{
	return record->status ? record->status : STATUS_CLIENT_LEFT;
}

static void put_client(const struct log_record *record)
{
	char text[ADDR_STRLEN];

	buf_add(&lines, str_from(addr_format_host(record->client, text)));
}

/* No rule has been looked up, so none can say which segment is a token. */
static struct str up_to_host(struct str line)
{
	struct str rest = line;
	enum http_scheme scheme;

	str_cut(&rest, ' ');
	if (!http_take_scheme(&rest, &scheme) && !str_take(&rest, STR("/_/")) &&
	    !str_take(&rest, STR("/")))
		return line;
	str_cut(&rest, '/');
	return str_make(line.p, line.len - rest.len);
}

static void put_request_line(const struct log_record *record)
{
	const struct request *request = record->request;
	struct str text = record->text;

	if (!request) {
		text = str_cut(&text, '\n');
		text = without_secrets(str_cut(&text, '\r'));
		if (record->status == 403)
			text = up_to_host(text);
		put_or_dash(shorten(text), &in_quotes);
		return;
	}
	buf_add(&lines, method_of(record));
	buf_add_char(&lines, ' ');
	put_text(target_of(record), &in_quotes);
	buf_add_char(&lines, ' ');
	buf_add(&lines, protocol_of(record));
}

static void put_combined(const struct log_record *record)
{
	static __thread char date[40];
	static __thread time_t second;
	struct tm parts;

	if (second != record->ended / NS_PER_S) {
		second = record->ended / NS_PER_S;
		strftime(date, sizeof(date), " - - [%d/%b/%Y:%T %z] \"",
			 localtime_r(&second, &parts));
	}
	put_client(record);
	buf_add(&lines, str_from(date));
	put_request_line(record);
	buf_add(&lines, STR("\" "));
	buf_add_number(&lines, status_of(record));
	buf_add_char(&lines, ' ');
	buf_add_number(&lines, record->body_bytes);
	buf_add(&lines, STR(" \""));
	put_or_dash(referer_of(record), &in_quotes);
	buf_add(&lines, STR("\" \""));
	put_or_dash(user_agent_of(record), &in_quotes);
	buf_add(&lines, STR("\"\n"));
}

static const char *squid_code(const struct log_record *record)
{
	const struct outcome *outcome = &record->outcome;

	if (record->is_tunnel)
		return "TCP_TUNNEL";
	if (record->failure && record->status == 403)
		return "TCP_DENIED";
	if (outcome->is_hit)
		return record->status == 304 ? "TCP_IMS_HIT" : "TCP_HIT";
	if (outcome->forward != FWD_STALE && outcome->forward != FWD_REQUEST)
		return outcome->forward ? "TCP_MISS" : "NONE_NONE";
	if (outcome->ttl < 0)
		return "TCP_REFRESH_FAIL_OLD";
	if (record->failure)
		return "TCP_REFRESH_FAIL_ERR";
	if (outcome->status == 304)
		return "TCP_REFRESH_UNMODIFIED";
	/* A HEAD is not sent as a condition, so its answer shows no change. */
	return record->request->head.method == METHOD_GET ?
		       "TCP_REFRESH_MODIFIED" :
		       "TCP_MISS";
}

/* Whom the request itself was sent to. */
static void put_hierarchy(const struct log_record *record)
{
	const struct outcome *outcome = &record->outcome;
	const struct request *request = record->request;
	char text[ADDR_STRLEN];

	if (!request || !outcome->forward || outcome->is_hit ||
	    (outcome->is_collapsed && !request->source.sa.sa_family)) {
		buf_add(&lines, STR(" - HIER_NONE/-"));
	} else if (request->parent) {
		buf_add(&lines, STR(" - FIRSTUP_PARENT/"));
		put_text(request->parent->host, &in_word);
	} else if (request->hierarchy) {
		buf_printf(&lines, " - %s/%s", request->hierarchy,
			   addr_format_host(&request->source, text));
	} else {
		const struct destination *origin = &request->origin;
		struct str name = request_origin_name(request);

		buf_add(&lines, STR(" - HIER_DIRECT/"));
		put_text(name.len ? name :
				    str_from(addr_format_host(&origin->addr,
							      text)),
			 &in_word);
	}
}

static void put_squid(const struct log_record *record)
{
	int64_t ms = record->ended / NS_PER_MS;

	buf_printf(&lines, "%" PRId64 ".%03d %6" PRId64 " ", ms / 1000,
		   (int)(ms % 1000), (int64_t)(record->duration / NS_PER_MS));
	put_client(record);
	buf_printf(&lines, " %s%s/%03u %" PRIu64 " ", squid_code(record),
		   record->is_whole ? "" : "_ABORTED", record->status,
		   record->bytes);
	put_or_dash(method_of(record), &in_word);
	buf_add_char(&lines, ' ');
	put_or_dash(url_of(record), &in_word);
	put_hierarchy(record);
	buf_add_char(&lines, ' ');
	put_or_dash(content_type(record), &in_word);
	buf_add_char(&lines, '\n');
}

static void put_member(const char *name, struct str text)
{
	buf_printf(&lines, ",\"%s\":\"", name);
	put_text(text, &in_json);
	buf_add_char(&lines, '"');
}

static void put_json(const struct log_record *record)
{
	const struct outcome *outcome = &record->outcome;
	time_t second = record->ended / NS_PER_S;
	struct tm parts;
	char date[32];

	strftime(date, sizeof(date), "%FT%T", gmtime_r(&second, &parts));
	buf_printf(&lines, "{\"time\":\"%s.%03dZ\",\"client\":\"", date,
		   (int)(record->ended / NS_PER_MS % 1000));
	put_client(record);
	buf_add_char(&lines, '"');
	put_member("method", method_of(record));
	put_member("url", url_of(record));
	put_member("protocol", protocol_of(record));
	buf_printf(&lines,
		   ",\"status\":%u,\"bytes\":%" PRIu64
		   ",\"seconds\":%.6f,\"whole\":%s",
		   status_of(record), record->body_bytes,
		   (double)record->duration / NS_PER_S,
		   record->is_whole ? "true" : "false");
	put_member("cache", str_from(outcome_name(outcome)));
	buf_printf(&lines, ",\"collapsed\":%s,\"upstream_status\":%u",
		   outcome->is_collapsed ? "true" : "false", outcome->status);
	put_member("mechanism",
		   str_make(&outcome->mechanism, !!outcome->mechanism));
	put_member("error", str_from(failures[record->failure].detail));
	put_member("type", content_type(record));
	put_member("referer", referer_of(record));
	put_member("user_agent", user_agent_of(record));
	buf_add(&lines, STR("}\n"));
}

static void flush(UNUSED struct task *task)
{
	if (buf_len(&lines))
		logfile_add(buf_str(&lines));
	buf_free(&lines);
	buf_free(&redacted);
	buf_free(&shown);
}

void access_log_add(const struct log_record *record,
		    enum config_log_format format)
{
	static void (*const writers[])(const struct log_record *record) = {
		[CONFIG_LOG_COMBINED] = put_combined,
		[CONFIG_LOG_SQUID] = put_squid,
		[CONFIG_LOG_JSON] = put_json,
	};

	if (!buf_len(&lines))
		task_post(&flush_task);
	writers[format](record);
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
