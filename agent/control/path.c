// SPDX-License-Identifier: GPL-2.0-or-later
/* The path command: who is between this agent and a URL's origin. */
/* No cache answers an OPTIONS, and each one adds itself to the answer's Via. */

#include "base/alloc.h"
#include "base/clock.h"
#include "cache/download.h"
#include "control/call.h"
#include "control/describe.h"
#include "io/mailbox.h"
#include "publish/threads.h"
#include "request/parents.h"
#include "request/route.h"

struct trace {
	struct pending pending;
	struct message message;
	struct download download;
	struct origin_server server;
	json_t *result;
	const char *error;
	char cause[256];
	struct str url;
	char text[];
};

static json_t *hop_of(struct str name, struct str comment)
{
	json_t *hop = json_object();

	json_set_text(hop, "name", name);
	json_set_text(hop, "comment", comment);
	return hop;
}

static json_t *describe(const struct trace *trace, const struct upstream *up)
{
	struct http_list via = http_list(&up->head, FIELD_VIA);
	json_t *hops = json_array(), *result;
	struct str member;

	while (http_list_next(&via, &member)) {
		struct str name;

		str_cut(&member, ' ');
		name = str_cut(&member, ' ');
		json_array_insert_new(hops, 0, hop_of(name, member));
	}
	json_array_insert_new(
		hops, 0, hop_of(str_from(proxy.config->agent.name), STR("")));
	result = json_pack("{so so ss*}", "hops", hops, "parents",
			   describe_parents(), "parent",
			   up->parent ? up->parent->name : NULL);
	json_set_text(result, "origin", key_origin(trace->url));
	json_set_number(result, "status", up->head.status);
	json_set_seconds(result, "seconds",
			 clock_now() - trace->download.asked);
	return result;
}

static void end(struct download *download, enum download_end how,
		const struct upstream *up, UNUSED struct str body)
{
	struct trace *trace = container_of(download, struct trace, download);

	if (!up)
		return;
	if (how == DOWNLOAD_FAILED) {
		snprintf(
			trace->cause, sizeof(trace->cause),
			"%s; check the URL, and that the agent's host can reach it",
			failures[up->failure.kind].cause);
		trace->error = trace->cause;
	} else {
		trace->result = describe(trace, up);
	}
	task_post(&trace->pending.task);
}

static void begin(struct message *message)
{
	struct trace *trace = container_of(message, struct trace, message);

	trace->download.end = end;
	trace->download.is_urgent = true;
	trace->download.request = request_make(&trace->server, STR("OPTIONS"),
					       key_origin(trace->url),
					       key_path(trace->url), STR(""));
	if (trace->download.request) {
		download_start(&trace->download);
		return;
	}
	trace->error = "that URL can't be asked for; percent-encode it";
	task_post(&trace->pending.task);
}

static json_t *conclude(struct pending *pending, const char **error)
{
	const struct trace *trace =
		container_of(pending, struct trace, pending);

	*error = trace->error;
	return trace->result;
}

json_t *command_path(struct call *call)
{
	DEFINE_BUF(text);
	struct trace *trace;
	struct http_url url;

	if (!call_read_url(call, json_object_get(call->request, "url"), &url))
		return NULL;
	http_put_origin(&text, &url);
	http_put_path(&text, &url);
	trace = must_zalloc(sizeof(*trace) + buf_len(&text));
	trace->url = str_make(trace->text, buf_len(&text));
	memcpy(trace->text, buf_str(&text).p, buf_len(&text));
	trace->server = url_server(&url);
	trace->server.may_be_local = !call->caller;
	if (pending_start(call, &trace->pending, conclude))
		mailbox_post(&background_mail, &trace->message, begin);
	else
		free(trace);
	return NULL;
}
