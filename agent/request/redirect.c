// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/redirect.h"

#include "io/addr.h"
#include "request/backends.h"

struct answer {
	const struct request *request;
	const struct http_head *head;
	const struct config_site *site;
	const union addr *peer;
	enum http_scheme scheme; /* that the backend was asked by */
};

static bool has_usual_port(const struct http_url *url)
{
	return url->port ==
	       (url->scheme == SCHEME_HTTPS ? HTTPS_PORT : HTTP_PORT);
}

static bool is_same_host(struct str a, struct str b)
{
	union addr one, other;

	if (addr_parse(&one, a) && addr_parse(&other, b))
		return addr_same_host(&one, &other);
	return str_same(str_without_dot(a), str_without_dot(b));
}

static bool is_localhost(struct str host)
{
	return is_same_host(host, STR("localhost")) ||
	       is_same_host(host, STR("127.0.0.1")) ||
	       is_same_host(host, STR("::1"));
}

static bool names_backend(const struct answer *answer,
			  const struct http_url *url,
			  const struct config_endpoint *backend)
{
	struct str host = str_from(backend->host);

	/* A server that is told that the client has TLS may say https. */
	if (backend->is_unix)
		return is_localhost(url->host) && has_usual_port(url) &&
		       url->scheme <= answer->request->where.scheme;
	return url->port == backend->port &&
	       (is_same_host(url->host, host) ||
		(is_localhost(url->host) && is_localhost(host)));
}

static bool has_backends_port(const struct answer *answer,
			      const struct http_url *url)
{
	const struct config_backends *list = &answer->site->backends;

	for (size_t i = 0; i < list->count; i++)
		if (url->port == list->items[i].port)
			return true;
	return false;
}

static bool is_a_backends(const struct answer *answer,
			  const struct http_url *url)
{
	const struct config_site *site = answer->site;
	union addr addr;

	for (size_t i = 0; i < site->backends.count; i++)
		if (names_backend(answer, url, &site->backends.items[i]))
			return true;
	if (addr_parse(&addr, url->host) &&
	    url->port == addr_port(answer->peer))
		return addr_same_host(&addr, answer->peer);
	if (!site->backend_name ||
	    !is_same_host(url->host, str_from(site->backend_name)))
		return false;
	if (has_backends_port(answer, url))
		return true;
	return has_usual_port(url) &&
	       (url->scheme == answer->scheme ||
		url->scheme == answer->request->where.scheme);
}

/* Does it send a plain client to where this site has TLS? */
static bool is_upgrade(const struct answer *answer, const struct http_url *url)
{
	const struct config_sockaddrs *listen = &answer->site->tls.listen;

	if (url->scheme != SCHEME_HTTPS || request_is_https(answer->request))
		return false;
	for (size_t i = 0; i < listen->count; i++)
		if (has_usual_port(url) ||
		    url->port == addr_port(&listen->items[i]))
			return true;
	return false;
}

/* Would the client only be sent to ask the very same again, for ever? */
static bool would_loop(const struct answer *answer, const struct http_url *url)
{
	const struct request *request = answer->request;
	DEFINE_BUF(path);

	if (request->head.method > METHOD_HEAD ||
	    answer->head->status / 100 != 3 || answer->head->status == 304 ||
	    http_has(answer->head, FIELD_SET_COOKIE))
		return false;
	http_put_path(&path, url);
	return str_equal(buf_str(&path), key_path(request->url));
}

/* With the site's own host, the backend may mean just what it says. */
static bool is_misspelt(const struct answer *answer, const struct http_url *url)
{
	const struct http_url *where = &answer->request->where;

	if ((url->scheme == where->scheme && url->port == where->port) ||
	    is_upgrade(answer, url))
		return false;
	if (!has_usual_port(url) && url->port != where->port)
		return has_backends_port(answer, url);
	return url->scheme == answer->scheme && !would_loop(answer, url);
}

/* Returns how long the scheme and authority of @text are, or 0 if they are right. */
static size_t wrong_origin(const struct answer *answer, struct str text)
{
	struct http_url url = { .scheme = answer->request->where.scheme };
	struct str rest = text;
	size_t len = 0;
	bool is_wrong;

	if (!str_take(&rest, STR("//")) &&
	    !http_take_scheme(&rest, &url.scheme))
		return 0;
	while (len < rest.len && !ascii_is_in(rest.p[len], "/?#"))
		len++;
	if (!http_authority_parse(str_make(rest.p, len), &url))
		return 0;
	rest = str_skip(rest, len);
	len = text.len - rest.len;
	url.path = str_cut(&rest, '#');
	if (is_same_host(url.host, answer->request->where.host))
		is_wrong = is_misspelt(answer, &url);
	else
		is_wrong =
			is_a_backends(answer, &url) &&
			!(is_upgrade(answer, &url) && would_loop(answer, &url));
	return is_wrong ? len : 0;
}

/* As in "5; url='http://a.example/'". */
static struct str url_of_refresh(struct str value)
{
	struct str rest;

	while (value.len && ascii_is_in(value.p[0], "0123456789.;, \t"))
		value = str_skip(value, 1);
	rest = value;
	if (str_take(&rest, STR("url"))) {
		rest = str_trim(rest);
		if (str_take(&rest, STR("=")))
			value = str_trim(rest);
	}
	if (!value.len || !ascii_is_in(value.p[0], "'\""))
		return value;
	rest = str_skip(value, 1);
	return str_cut(&rest, value.p[0]);
}

/* The URL in field @i, or nothing. */
static struct str url_of(const struct http_head *head, unsigned int i)
{
	enum http_name id = head->fields[i].id;

	if (id == FIELD_LOCATION || id == FIELD_CONTENT_LOCATION)
		return http_value(head, i);
	if (id == FIELD_OTHER && str_same(http_name(head, i), STR("refresh")))
		return url_of_refresh(http_value(head, i));
	return STR("");
}

/* Puts @new in the place of @old, which is within the value of field @i. */
static void splice_value(struct http_head *head, struct buf *text,
			 unsigned int i, struct str old, struct str new)
{
	size_t at = old.p - head->text.p, growth = new.len - old.len;
	struct buf edited = {};

	if (head->text.len + growth >= HTTP_HEAD_MAX)
		return;
	buf_add(&edited, str_make(head->text.p, at));
	buf_add(&edited, new);
	buf_add(&edited, str_skip(head->text, at + old.len));
	if (head->reason.len)
		head->reason.p =
			buf_str(&edited).p + (head->reason.p - head->text.p);
	else
		head->reason = STR("");
	head->text = buf_str(&edited);
	buf_free(text);
	*text = edited;

	head->fields[i].value_len += growth;
	while (++i < head->count) {
		head->fields[i].name += growth;
		head->fields[i].value += growth;
	}
}

/* Under a key that has no host, it has to suit every host. */
static struct str origin_for(const struct request *request, struct str path)
{
	if (request->rule && request->rule->key == CONFIG_KEY_PATH &&
	    str_starts(path, STR("/")) &&
	    (path.len == 1 || !ascii_is_in(path.p[1], "/\\\t")))
		return STR("");
	return key_origin(request->url);
}

static bool describe(struct answer *answer)
{
	const struct request *request = answer->request;
	int index;

	answer->site = site_in(proxy.live, request->site);
	if (!answer->site)
		return false;
	index = backend_find(answer->site, request->backend);
	answer->scheme = (index < 0 ?
				  !!request->origin.tls.roots :
				  answer->site->backends.items[index].is_tls) ?
				 SCHEME_HTTPS :
				 SCHEME_HTTP;
	return true;
}

void redirect_rewrite(struct http_head *head, struct buf *text,
		      const struct request *request, const union addr *peer)
{
	struct answer answer = { .request = request,
				 .head = head,
				 .peer = peer };

	for (unsigned int i = 0; i < head->count; i++) {
		struct str url = url_of(head, i);
		size_t len;

		if (!url.len || (!answer.site && !describe(&answer)))
			continue;
		len = wrong_origin(&answer, url);
		if (len)
			splice_value(head, text, i, str_make(url.p, len),
				     origin_for(request, str_skip(url, len)));
	}
}
