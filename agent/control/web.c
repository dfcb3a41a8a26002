// SPDX-License-Identifier: GPL-2.0
#include "control/web.h"

#include <unistd.h>

#include "control/desk.h"
#include "control/history.h"
#include "control/metrics.h"
#include "control/page.h"
#include "control/status.h"
#include "http/fields.h"
#include "http/url.h"
#include "thread.h"

#define REQUEST_MAX (32 * KIB)

static const struct resource {
	const char *path;
	const char *type;
	const char *text;
	void (*put)(struct buf *out, const struct agent_info *info,
		    struct tpot *module);
} resources[] = {
	{ "/", "text/html", page_html, NULL },
	{ "/status.css", "text/css", page_css, NULL },
	{ "/status.js", "text/javascript", page_js, NULL },
	{ "/status.json", "application/json", NULL, status_put },
	{ "/metrics", "text/plain; version=0.0.4", NULL, metrics_put },
};

static const struct agent_info *agent;
static struct tpot *module;
static int listener = -1;
static bool listens_on_loopback;

static void put_head(struct buf *out, const char *status, const char *type,
		     size_t length)
{
	buf_printf(
		out,
		"HTTP/1.1 %s\r\n"
		"Content-Type: %s; charset=utf-8\r\n"
		"Content-Length: %zu\r\n"
		"Allow: GET, HEAD\r\n"
		"Cache-Control: no-store\r\n"
		"X-Content-Type-Options: nosniff\r\n"
		"Content-Security-Policy: default-src 'none'; script-src 'self'; "
		"style-src 'self'; connect-src 'self'; img-src data:; "
		"frame-ancestors 'none'\r\n"
		"Connection: close\r\n\r\n",
		status, type, length);
}

static void refuse(struct buf *out, const char *status, const char *why)
{
	put_head(out, status, "text/plain", strlen(why) + 1);
	buf_printf(out, "%s\n", why);
}

/* Any other name may be one that a stranger's page has pointed at loopback. */
static bool names_this_host(const struct http_head *head)
{
	struct http_url url = { .scheme = SCHEME_HTTP };
	union addr literal;

	return !http_has(head, FIELD_HOST) ||
	       (http_authority_parse(http_only(head, FIELD_HOST), &url) &&
		(str_same(url.host, STR("localhost")) ||
		 addr_parse(&literal, url.host)));
}

static void serve(struct buf *out, const struct resource *resource,
		  bool with_body)
{
	struct buf body = {};

	if (resource->text)
		buf_add(&body, str_from(resource->text));
	else
		resource->put(&body, agent, module);
	put_head(out, "200 OK", resource->type, buf_len(&body));
	if (with_body)
		buf_add(out, buf_str(&body));
	buf_free(&body);
}

static const struct resource *find(struct str target)
{
	struct str path = str_cut(&target, '?');

	for (size_t i = 0; i < ARRAY_SIZE(resources); i++)
		if (str_equal(path, str_from(resources[i].path)))
			return &resources[i];
	return NULL;
}

static void answer(struct buf *out, struct str text)
{
	const struct resource *resource;
	struct http_head head;

	if (!text.len || http_parse_request(&head, text)) {
		refuse(out, "400 Bad Request",
		       "That is not an HTTP request of up to 32 KiB.");
		return;
	}
	resource = find(head.target);
	if (head.method > METHOD_HEAD)
		refuse(out, "405 Method Not Allowed",
		       "This listener changes nothing; use tpotctl.");
	else if (!resource)
		refuse(out, "404 Not Found", "There are / and /metrics.");
	else if (listens_on_loopback && resource->put != metrics_put &&
		 !names_this_host(&head))
		refuse(out, "421 Misdirected Request",
		       "Ask for this page by address, or as localhost.");
	else
		serve(out, resource, head.method == METHOD_GET);
}

static void hear(struct caller *caller, bool is_at_end)
{
	struct str text = buf_str(&caller->in);
	size_t len = http_head_length(text, &caller->scanned);

	if (!len && !is_at_end && text.len <= REQUEST_MAX)
		return;
	answer(&caller->out, str_make(text.p, len <= REQUEST_MAX ? len : 0));
	caller_reply(caller);
}

static struct desk desk = { .hear = hear };

static void switch_listener(void *fd)
{
	union addr addr;
	socklen_t len = sizeof(addr);

	if (listener >= 0) {
		desk_close(&desk);
		close(listener);
	}
	listener = *(int *)fd;
	if (listener < 0)
		return;
	listens_on_loopback = getsockname(listener, &addr.sa, &len) ||
			      addr_is_loopback(&addr);
	if (!module)
		module = tpot_open();
	desk_open(&desk, listener);
}

static void begin(UNUSED struct thread *thread)
{
	history_start();
}

static void end(UNUSED struct thread *thread)
{
	switch_listener(&(int){ -1 });
	history_stop();
	if (module)
		tpot_close(module);
	module = NULL;
}

static struct thread thread = { .name = "tpotd-status",
				.begin = begin,
				.end = end };

bool web_start(const struct agent_info *info)
{
	agent = info;
	if (!thread_start(&thread))
		agent = NULL;
	return agent;
}

void web_listen(int fd)
{
	thread_call(&thread, switch_listener, &fd);
}

void web_stop(void)
{
	if (!agent)
		return;
	thread_join(&thread);
	thread_destroy(&thread);
	agent = NULL;
}
