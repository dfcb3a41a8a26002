// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/web.h"

#include "base/stats.h"
#include "control/describe.h"
#include "http/fields.h"
#include "http/url.h"
#include "io/addr.h"
#include "proxy/stream.h"
#include "server/acceptor.h"
#include "server/health.h"
#include "server/server.h"
#include "thread.h"

#define SESSIONS_MAX 64
#define TIMEOUT_MS 10000

/* The compiler doesn't list these files, so mk/agent.mk does. */
#define EMBED(kind)                                                        \
	asm(".pushsection .rodata\n.globl page_" kind "\npage_" kind ":\n" \
	    ".incbin \"agent/control/page/status." kind "\"\n"             \
	    ".byte 0\n.popsection")

EMBED("html");
EMBED("css");
EMBED("js");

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
static const struct listener listener = { .mode = MODE_SERVICE };
static struct acceptor acceptor = { .listener = &listener };
static bool listens_on_loopback;
static bool is_serving;

static void reply(struct stream *stream, unsigned int status, const char *type,
		  struct str body)
{
	buf_printf(
		stream_begin_head(stream, status),
		"Content-Type: %s; charset=utf-8\r\n"
		"Allow: GET, HEAD\r\n"
		"Cache-Control: no-store\r\n"
		"X-Content-Type-Options: nosniff\r\n"
		"Content-Security-Policy: default-src 'none'; script-src 'self'; "
		"style-src 'self'; connect-src 'self'; img-src data:; "
		"frame-ancestors 'none'\r\n",
		type);
	stream->is_last = true;
	stream_end_head(stream, body.len);
	stream_write(stream, body);
}

static void refuse(struct stream *stream, unsigned int status, const char *why)
{
	reply(stream, status, "text/plain", str_from(why));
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

static void serve(struct stream *stream, const struct resource *resource)
{
	DEFINE_BUF(body);

	if (resource->text)
		buf_add(&body, str_from(resource->text));
	else
		resource->put(&body, agent, module);
	reply(stream, 200, resource->type, buf_str(&body));
}

static void serve_health(struct stream *stream)
{
	const char *trouble = health_trouble();

	reply(stream, trouble ? 503 : 200, "text/plain",
	      str_from(trouble ?: "ok\n"));
}

static const struct resource *find(struct str path)
{
	for (size_t i = 0; i < ARRAY_SIZE(resources); i++)
		if (str_equal(path, str_from(resources[i].path)))
			return &resources[i];
	return NULL;
}

static bool check(struct stream *stream, enum failure_kind failure)
{
	if (!failure && !stream->request->head.is_sloppy)
		return true;
	if (failure == FAIL_SLOW_CLIENT)
		refuse(stream, 408, "The request did not arrive in 10 s.\n");
	else
		refuse(stream, 400,
		       "That is not an HTTP request of up to 64 KiB.\n");
	return false;
}

static enum step answer(struct stream *stream)
{
	const struct resource *resource;
	const struct http_head *head;
	struct str target, path;

	if (stream->has_replied)
		return STEP_DONE;
	head = &stream->request->head;
	target = head->target;
	path = str_cut(&target, '?');
	resource = find(path);
	if (head->method > METHOD_HEAD)
		refuse(stream, 405,
		       "This listener changes nothing; use tpotctl.\n");
	else if (str_equal(path, STR("/healthz")))
		serve_health(stream);
	else if (!resource)
		refuse(stream, 404, "There are /, /metrics and /healthz.\n");
	else if (listens_on_loopback && resource->put != metrics_put &&
		 !names_this_host(head))
		refuse(stream, 421,
		       "Ask for this page by address, or as localhost.\n");
	else
		serve(stream, resource);
	return STEP_DONE;
}

static const struct stream_handler handler = { .start = check, .run = answer };
static struct server server = { .handler = &handler,
				.limit = SESSIONS_MAX,
				.is_for_operators = true };

static void switch_listener(void *arg)
{
	int fd = *(int *)arg;
	union addr addr;
	socklen_t len = sizeof(addr);

	acceptor_stop(&acceptor);
	if (is_serving)
		server_thread_stop();
	is_serving = fd >= 0;
	if (fd < 0)
		return;
	listens_on_loopback = getsockname(fd, &addr.sa, &len) ||
			      addr_is_loopback(&addr);
	if (!module)
		module = tpot_open();
	server_thread_start(&server);
	server_review(TIMEOUT_MS, TIMEOUT_MS);
	acceptor.fd = fd;
	acceptor_review(&acceptor);
}

static void begin(UNUSED struct thread *thread)
{
	/* The figures are about clients, not about those who read them. */
	stats_thread_stop();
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
	return thread_start(&thread);
}

void web_listen(int fd)
{
	thread_call(&thread, switch_listener, &fd);
}

static void close_listener(UNUSED void *arg)
{
	acceptor_stop(&acceptor);
}

void web_close_listener(void)
{
	thread_call(&thread, close_listener, NULL);
}

bool web_is_busy(void)
{
	return server.count;
}

void web_stop(void)
{
	thread_join(&thread);
	thread_destroy(&thread);
}
