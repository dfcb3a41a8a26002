// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "control/call.h"
#include "http/url.h"
#include "peers/feed/feed.h"
#include "request/settings.h"

struct order {
	struct pending pending;
	struct broadcast broadcast;
};

static json_t *conclude(struct pending *pending, UNUSED const char **error)
{
	struct broadcast *broadcast =
		&container_of(pending, struct order, pending)->broadcast;
	struct str lines = buf_str(&broadcast->failures);
	json_t *failed = json_array();

	while (lines.len) {
		struct str cause = str_cut(&lines, '\n');
		json_t *failure = json_object();

		json_set_text(failure, "url", str_cut(&cause, ' '));
		json_set_text(failure, "error", cause);
		json_array_append_new(failed, failure);
	}
	return json_pack("{sI sI so}", "sent", (json_int_t)broadcast->sent,
			 "bytes", (json_int_t)broadcast->bytes, "failed",
			 failed);
}

static void release(struct pending *pending)
{
	struct order *order = container_of(pending, struct order, pending);

	buf_free(&order->broadcast.urls);
	buf_free(&order->broadcast.failures);
}

static bool read_urls(struct call *call, struct buf *out)
{
	json_t *urls = json_object_get(call->request, "urls"), *value;
	struct http_url url;
	size_t i;

	if (!json_array_size(urls))
		call->error = "urls must be a list, and not an empty one";
	json_array_foreach(urls, i, value) {
		if (!call_read_url(call, value, &url))
			break;
		if (url.scheme != SCHEME_HTTP)
			call->error =
				"the feed is not encrypted, so it carries no https object; run 'tpotctl prefetch' at each receiver";
		else if (memchr(url.path.p, '\n', url.path.len))
			call->error =
				"a URL has a line break; percent-encode it";
		http_put_origin(out, &url);
		http_put_path(out, &url);
		buf_add_char(out, '\n');
	}
	return !call->error;
}

json_t *command_broadcast(struct call *call)
{
	const struct config_broadcast *config = &proxy.config->broadcast;
	struct order *order;

	if (!config->section.present || config->role != CONFIG_MASTER)
		return call_refuse(
			call,
			"this agent has no [broadcast] with role = master; run it at the master");
	order = must_zalloc(sizeof(*order));
	if (read_urls(call, &order->broadcast.urls) &&
	    pending_start(call, &order->pending, conclude)) {
		order->pending.release = release;
		order->broadcast.done = &order->pending.task;
		master_broadcast(&order->broadcast);
		return NULL;
	}
	release(&order->pending);
	free(order);
	return NULL;
}
