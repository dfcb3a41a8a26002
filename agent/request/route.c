// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/route.h"

#include "http/client.h"
#include "request/mirror.h"
#include "request/parents.h"
#include "spread/stamp.h"
#include "tls/fleet.h"

/* With a parent, what we intercept and what we proxy both go the same way. */
static bool is_our_member(const struct request *request, struct str member)
{
	if (request->mode == MODE_SITE || !parents_are_listed())
		return str_equal(member, proxy.request_via[request->mode]);
	return str_equal(member, proxy.request_via[MODE_PROXY]) ||
	       str_equal(member, proxy.request_via[MODE_INTERCEPT]);
}

/* Our name with no comment is a loop too: it can only have been meant so. */
static bool has_looped(const struct request *request)
{
	struct str member;

	http_for_each_member(member, &request->head, FIELD_VIA) {
		str_cut(&member, ' ');
		if (is_our_member(request, member) ||
		    str_equal(member, str_from(proxy.config->agent.name)))
			return true;
	}
	return false;
}

/* HTTP/1.0 may leave the Host out; then @where has no authority. */
static enum failure_kind read_url(struct request *request, bool is_to_proxy)
{
	const struct http_head *head = &request->head;
	struct http_url *where = &request->where;

	if ((head->minor || http_has(head, FIELD_HOST)) &&
	    !http_authority_parse(http_only(head, FIELD_HOST), where))
		return FAIL_BAD_HOST;

	if (head->method == METHOD_CONNECT) {
		if (!is_to_proxy)
			return FAIL_NOT_A_PROXY;
		if (!http_authority_parse(head->target, where) ||
		    !where->has_port)
			return FAIL_BAD_TARGET;
		return FAIL_NONE;
	}
	if (memchr(head->target.p, '#', head->target.len))
		return FAIL_BAD_TARGET;
	if (head->target.p[0] == '/' || (head->method == METHOD_OPTIONS &&
					 str_equal(head->target, STR("*")))) {
		where->path = head->target;
		return is_to_proxy ? FAIL_NEEDS_URL : FAIL_NONE;
	}
	return http_url_parse(head->target, where) ? FAIL_NONE :
						     FAIL_BAD_TARGET;
}

static enum failure_kind read_mirror_url(struct request *request,
					 const struct conn_info *info)
{
	enum failure_kind failure = mirror_translate(request, info) ?:
					    read_url(request, true);

	return failure == FAIL_NEEDS_URL ? FAIL_NOT_MIRRORED : failure;
}

static bool is_other_host(const struct https_info *https, struct str host)
{
	return https->name.len && !str_same(str_without_dot(host), https->name);
}

bool request_is_misdirected(const struct request *request,
			    const struct conn_info *info)
{
	struct http_url url = {};
	struct str host;

	if (!info->https)
		return false;
	http_for_each_member(host, &request->head, FIELD_HOST)
		if (!http_authority_parse(host, &url) ||
		    is_other_host(info->https, url.host))
			return true;
	return http_url_parse(request->head.target, &url) &&
	       is_other_host(info->https, url.host);
}

static enum failure_kind read_https_url(struct request *request,
					const struct https_info *https)
{
	struct http_url *where = &request->where;
	enum failure_kind failure;

	where->scheme = SCHEME_HTTPS;
	failure = read_url(request, false);
	if (failure)
		return failure;
	if (!where->authority.len && https->name.len)
		target_assume_name(request, https->name, https->port);
	return where->scheme != SCHEME_HTTPS ||
			       is_other_host(https, where->host) ?
		       FAIL_MISDIRECTED :
		       FAIL_NONE;
}

bool request_host_is_opened(const struct request *request)
{
	struct str host = str_without_dot(request_host(request));

	return config_opens(proxy.live, host) ||
	       (proxy.live->https.section.present &&
		fleet_allows_us(DUTY_PARENT, host));
}

/* Only the hosts that we open or mirror are ever fetched through TLS for a client. */
static enum failure_kind route_by_name(struct request *request)
{
	target_by_name(request);
	if (!request_is_https(request) || request_is_mirrored(request))
		return FAIL_NONE;
	return request_host_is_opened(request) ? FAIL_NONE : FAIL_NOT_OPENED;
}

/* CONNECT was allowed to one port, and the request stays with that. */
static enum failure_kind route_opened(struct request *request,
				      const struct https_info *https)
{
	if (request->where.port != https->port)
		return FAIL_MISDIRECTED;
	target_by_name(request);
	return FAIL_NONE;
}

static enum failure_kind route_proxy(struct request *request)
{
	const struct config_proxy *section = &proxy.live->proxy;
	bool is_tunnel = request->head.method == METHOD_CONNECT;
	const struct config_ports *ports = is_tunnel ? &section->connect_ports :
						       &section->ports;

	if (!tpot_ports_match(ports->items, ports->count, request->where.port))
		return is_tunnel ? FAIL_CONNECT_PORT : FAIL_PORT;
	return route_by_name(request);
}

/* Most requests are for the same site as this thread's last. */
static const struct config_site *find_site(const union addr *listener,
					   struct str host)
{
	static __thread struct {
		uint64_t serial;
		const struct config_site *site;
		union addr listener;
		size_t len;
		char host[64];
	} last;
	const struct config *config = proxy.live;

	if (last.serial == config->serial &&
	    str_equal(host, str_make(last.host, last.len)) &&
	    !memcmp(&last.listener.in6, &listener->in6, sizeof(listener->in6)))
		return last.site;
	last.site = config_find_site(config, listener, host.p, host.len);
	last.serial = host.len <= sizeof(last.host) ? config->serial : 0;
	last.listener = *listener;
	last.len = MIN(host.len, sizeof(last.host));
	memcpy(last.host, host.p, last.len);
	return last.site;
}

static enum failure_kind route_site(struct request *request,
				    const struct conn_info *info)
{
	const struct listener *listener = info->listener;
	const struct config_site *site;

	target_assume_host(request, &listener->addr);
	site = find_site(&listener->configured, request->where.authority);
	if (!site)
		return FAIL_UNKNOWN_SITE;
	/* A client that named no host was shown one site's certificate. */
	if (info->https && !info->https->name.len &&
	    site != config_find_tls_site(proxy.live, &listener->configured,
					 STR("")))
		return FAIL_MISDIRECTED;
	target_site(request, site);
	return FAIL_NONE;
}

struct origin_server url_server(const struct http_url *url)
{
	const struct config_site *site =
		config_site_serving(proxy.live, url->authority);

	return (struct origin_server){ .site = site_lasting(site),
				       .may_be_local = true };
}

static enum failure_kind route_operator(struct request *request)
{
	const struct config_site *site =
		config_site_serving(proxy.live, request->where.authority);

	if (request->head.method == METHOD_CONNECT)
		return route_proxy(request);
	if (site && (!request_is_https(request) || site->tls.listen.count))
		target_site(request, site);
	else if (mirror_serves(&request->where))
		target_by_name(request);
	else
		return route_by_name(request);
	return FAIL_NONE;
}

static void read_directives(struct request *request)
{
	http_request_directives(&request->head, &request->cc);
	if (http_has(&request->head, FIELD_SPREAD))
		spread_field_parse(&request->spread,
				   http_only(&request->head, FIELD_SPREAD));
	if (request->spread.is_whole) {
		http_withhold(&request->head, FIELD_IF_NONE_MATCH);
		http_withhold(&request->head, FIELD_IF_MODIFIED_SINCE);
	}
}

enum failure_kind request_route(struct request *request,
				const struct conn_info *info)
{
	enum failure_kind failure;

	if (!info->listener->is_own && request->mode == MODE_PROXY &&
	    !prefixes_have(&proxy.live->proxy.clients, &request->client))
		return FAIL_STRANGER;
	if (has_looped(request))
		return FAIL_LOOP;
	if (info->https)
		failure = read_https_url(request, info->https);
	else if (request->mode == MODE_PROXY && proxy.live->mirror.is_on)
		failure = read_mirror_url(request, info);
	else
		failure = read_url(request, request->mode == MODE_PROXY);
	if (failure)
		return failure;
	read_directives(request);
	if (request->mode == MODE_PROXY && info->https)
		return route_opened(request, info->https);
	if (info->listener->is_own)
		return route_operator(request);
	if (request->mode == MODE_PROXY)
		return route_proxy(request);
	if (request_is_https(request) && !info->https)
		return FAIL_BAD_TARGET;
	if (request->mode == MODE_SITE)
		return route_site(request, info);
	target_address(request, &info->local);
	return FAIL_NONE;
}

static bool route_own(struct request *request,
		      const struct origin_server *server)
{
	if (server->site)
		request->mode = MODE_SITE;
	else if (server->dialled.sa.sa_family)
		request->mode = MODE_INTERCEPT;
	else
		request->mode = MODE_PROXY;
	if (read_url(request, request->mode == MODE_PROXY) ||
	    request->head.framing != FRAMING_NONE)
		return false;
	read_directives(request);
	if (server->site) {
		const struct config_site *site =
			site_in(proxy.live, server->site);

		if (!site)
			return false;
		target_site(request, site);
	} else if (request->mode == MODE_INTERCEPT) {
		target_address(request, &server->dialled);
		request->trust = TRUST_OWN;
	} else {
		target_by_name(request);
		request->origin.may_be_local = server->may_be_local;
	}
	return true;
}

enum failure_kind request_route_to(struct request *request,
				   const struct origin_server *server,
				   bool was_ordered)
{
	const struct http_head *head = &request->head;

	request->is_from_peer = true;
	if (head->method > METHOD_HEAD || head->target.p[0] == '/' ||
	    head->is_sloppy || http_has(head, FIELD_UPGRADE) ||
	    !route_own(request, server))
		return FAIL_NOT_FOR_PEERS;
	return !was_ordered && has_looped(request) ? FAIL_LOOP : FAIL_NONE;
}

struct request *request_make(const struct origin_server *server,
			     struct str method, struct str origin,
			     struct str path, struct str fields)
{
	struct listener listener = { .mode = MODE_PROXY };
	struct conn_info info = { .listener = &listener,
				  .peer.sa.sa_family = AF_INET };
	struct request *request = NULL;
	DEFINE_BUF(url);
	DEFINE_BUF(text);
	uint32_t scanned = 0;

	buf_add(&url, origin);
	buf_add(&url, path);
	http_put_proxy_request(&text, method, buf_str(&url));
	buf_add(&text, fields);
	buf_add(&text, STR("\r\n"));
	if (!str_starts(path, STR("/")) || buf_len(&text) > HTTP_HEAD_MAX ||
	    http_head_length(buf_str(&text), &scanned) != buf_len(&text) ||
	    request_parse(&request, buf_str(&text), &info) ||
	    request->head.is_sloppy || !route_own(request, server)) {
		request_put(request);
		return NULL;
	}
	return request;
}

struct origin_server request_server(const struct request *request)
{
	struct origin_server server = { .site = request->site,
					.may_be_local =
						request->origin.may_be_local };

	if (!request->site && request->trust == TRUST_OWN)
		server.dialled = request->origin.addr;
	return server;
}
