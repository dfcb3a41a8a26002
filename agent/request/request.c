// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/client.h"
#include "http/reuse.h"
#include "http/sloppy.h"
#include "request/request.h"

/* A scope is empty, or starts with one of these. */
#define SCOPE_SITE 's'
#define SCOPE_ADDRESS 'a'

#define CONFIRMED_SLOTS 256
#define CONFIRMED_MS 1000

static __thread struct free_list free_requests = {
	.size = sizeof(struct request),
	.limit = 256,
};

enum failure_kind request_parse(struct request **out, struct str text,
				const struct conn_info *info)
{
	static const enum failure_kind failure_for[] = {
		[HTTP_VALID] = FAIL_NONE,
		[HTTP_MALFORMED] = FAIL_MALFORMED,
		[HTTP_AMBIGUOUS] = FAIL_AMBIGUOUS,
		[HTTP_TOO_MANY_FIELDS] = FAIL_LARGE_HEAD,
		[HTTP_TARGET_TOO_LONG] = FAIL_LONG_TARGET,
		[HTTP_BAD_VERSION] = FAIL_BAD_VERSION,
		[HTTP_BAD_CODING] = FAIL_BAD_CODING,
	};
	struct request *request = free_list_get(&free_requests);

	memset(request, 0, offsetof(struct request, head));
	request->refs = 1;
	request->mode = info->listener->mode;
	request->client = info->peer;
	request->arrived = clock_now();
	buf_add(&request->text, text);
	*out = request;
	return failure_for[http_parse_sloppy_request(&request->head,
						     buf_str(&request->text))];
}

void request_put(struct request *request)
{
	if (!request || --request->refs)
		return;
	buf_free(&request->text);
	buf_free(&request->names);
	free_list_put(&free_requests, request);
}

/* Our name with no comment is a loop too: it can only have been meant so. */
static bool has_looped(const struct request *request)
{
	struct http_list list = http_list(&request->head, FIELD_VIA);
	struct str member;

	while (http_list_next(&list, &member)) {
		str_cut(&member, ' ');
		if (str_equal(member, proxy.request_via[request->mode]) ||
		    str_equal(member, str_from(proxy.config->agent.name)))
			return true;
	}
	return false;
}

/* HTTP/1.0 may leave the Host out; then @where has no authority. */
static enum failure_kind read_target(struct request *request)
{
	const struct http_head *head = &request->head;
	struct http_url *where = &request->where;

	if ((head->minor || http_has(head, FIELD_HOST)) &&
	    !http_authority_parse(http_only(head, FIELD_HOST), where))
		return FAIL_BAD_HOST;

	if (head->method == METHOD_CONNECT) {
		if (request->mode != MODE_PROXY)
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
		return request->mode == MODE_PROXY ? FAIL_NEEDS_URL : FAIL_NONE;
	}
	return http_url_parse(head->target, where) ? FAIL_NONE :
						     FAIL_BAD_TARGET;
}

const struct config_rule *url_rule(const struct http_url *url)
{
	struct str path = url->path.len ? url->path : STR("/");
	const struct config *config = proxy.live;
	struct str query = path, file = str_cut(&query, '?');
	const struct config_rule *rule;

	if (!config->rule_count)
		return NULL;
	rule = config_find_rule(config, url->authority.p, url->authority.len,
				path.p, path.len);
	if (!rule)
		return NULL;
	/* A query may be a signature, or ask for something other than the file. */
	if (rule_drops_parts(rule) && file.len < path.len &&
	    !rule->ignore_query)
		return NULL;
	/* A folder's listing changes, though the files in it don't. */
	if (rule->immutable && file.len > 1 && file.p[file.len - 1] == '/')
		return NULL;
	return rule;
}

bool rule_drops_parts(const struct config_rule *rule)
{
	return rule && rule->key != CONFIG_KEY_URL;
}

void url_put_key(struct buf *out, struct http_url url,
		 const struct config_rule *rule)
{
	enum config_rule_key key = rule ? rule->key : CONFIG_KEY_URL;
	struct str rest = url.path;

	if (key == CONFIG_KEY_PATH)
		buf_printf(out, "rule %s ", rule->section.name);
	else
		http_put_origin(out, &url);
	if (key != CONFIG_KEY_URL)
		url.path = str_cut(&rest, '?');
	http_put_decoded_path(out, &url);
}

struct str key_origin(struct str key)
{
	struct str authority = http_authority_of(key);

	return str_make(key.p, authority.p + authority.len - key.p);
}

struct str key_path(struct str key)
{
	return str_skip(key, key_origin(key).len);
}

static struct str path_of(struct str url, bool keeps_query)
{
	struct str rest = key_path(url);

	str_cut(&rest, '/');
	return keeps_query ? rest : str_cut(&rest, '?');
}

struct str request_spelling(const struct request *request, struct str url)
{
	if (rule_drops_parts(request->rule))
		return path_of(url, !request->rule->ignore_query);
	return url.len && !str_equal(url, request->key) ? url : STR("");
}

/* What was added to the names since they were @start long. */
static struct str names_since(const struct request *request, size_t start)
{
	return str_skip(buf_str(&request->names), start);
}

/* @rule may be NULL. */
static void name_key(struct request *request, const struct config_rule *rule)
{
	struct buf *names = &request->names;
	size_t start = buf_len(names);

	request->key = request->url;
	request->rule = NULL;
	if (rule) {
		request->rule_effects.key = rule->key;
		request->rule_effects.ignore_query = rule->ignore_query;
		request->rule_effects.immutable = rule->immutable;
		request->rule = &request->rule_effects;
	}
	if (rule_drops_parts(rule) ||
	    memchr(request->url.p, '%', request->url.len)) {
		url_put_key(names, request->where, rule);
		request->key = names_since(request, start);
	}
	request->hash = str_hash(request->key);
}

static void name_url(struct request *request)
{
	size_t start = buf_len(&request->names);

	http_put_origin(&request->names, &request->where);
	http_put_path(&request->names, &request->where);
	request->url = names_since(request, start);
	name_key(request, url_rule(&request->where));
}

/* Gives a request with no Host the address that it came to. */
static void assume_host(struct request *request, const union addr *addr)
{
	size_t start = buf_len(&request->names);
	char text[ADDR_STRLEN];

	if (request->where.authority.len)
		return;
	buf_add(&request->names, str_from(addr_format(addr, text)));
	http_authority_parse(names_since(request, start), &request->where);
}

/* The Host in lower case, as it stands in the URL. */
struct str request_host(const struct request *request)
{
	struct str host = http_authority_of(request->url);

	return str_make(host.p + (host.p[0] == '['), request->where.host.len);
}

static void route_by_name(struct request *request)
{
	name_url(request);
	request->trust = TRUST_SHARED;
	request->origin.name = request_host(request);
	request->origin.port = request->where.port;
	request->origin.may_be_local = addr_is_loopback(&request->client);
}

static enum failure_kind route_proxy(struct request *request)
{
	const struct config_proxy *section = &proxy.live->proxy;

	if (request->head.method == METHOD_CONNECT &&
	    !tpot_ports_match(section->connect_ports.items,
			      section->connect_ports.count,
			      request->where.port))
		return FAIL_CONNECT_PORT;
	if (request->head.method != METHOD_CONNECT &&
	    !tpot_ports_match(section->ports.items, section->ports.count,
			      request->where.port))
		return FAIL_PORT;
	route_by_name(request);
	return FAIL_NONE;
}

static struct str keep_name(struct request *request, const char *name)
{
	size_t start = buf_len(&request->names);

	buf_add(&request->names, str_from(name));
	return names_since(request, start);
}

/* A server that has a certificate for a name expects to be called by it. */
static void name_backend(struct request *request,
			 const struct config_site *site)
{
	const struct config_endpoint *backend = &site->backend;
	struct destination *origin = &request->origin;
	size_t start = buf_len(&request->names);
	union addr literal;

	origin->name = keep_name(request, backend->host);
	if (site->backend_name) {
		request->backend_host = keep_name(request, site->backend_name);
	} else if (backend->is_tls && !addr_parse(&literal, origin->name)) {
		if (backend->port != HTTPS_PORT)
			buf_printf(&request->names, ":%u", backend->port);
		request->backend_host = names_since(request, start);
	}
	if (backend->is_tls)
		origin->tls =
			(struct tls_peer){ tls_roots_find(site->backend_ca),
					   site->backend_name ?
						   request->backend_host :
						   origin->name };
	origin->port = backend->port;
	origin->may_be_local = true;
}

/* @site is a live one. */
static void route_to_site(struct request *request,
			  const struct config_site *site)
{
	size_t start;

	request->mode = MODE_SITE;
	request->site = site_lasting(site);
	name_url(request);
	start = buf_len(&request->names);
	buf_add_char(&request->names, SCOPE_SITE);
	buf_add(&request->names, str_from(site->section.name));
	request->own_scope = names_since(request, start);
	request->trust = TRUST_OWN;
	name_backend(request, site);
}

static enum failure_kind route_site(struct request *request,
				    const struct listener *listener)
{
	const struct config_site *site;

	assume_host(request, &listener->addr);
	site = config_find_site(proxy.live, &listener->configured,
				request->where.authority.p,
				request->where.authority.len);
	if (!site)
		return FAIL_UNKNOWN_SITE;
	route_to_site(request, site);
	return FAIL_NONE;
}

static const struct config_site *live_site_for(const struct http_url *url)
{
	return config_site_serving(proxy.live, url->authority);
}

struct origin_server url_server(const struct http_url *url)
{
	const struct config_site *site = live_site_for(url);

	return (struct origin_server){ .site = site ? site_lasting(site) : NULL,
				       .may_be_local = true };
}

static enum failure_kind route_operator(struct request *request)
{
	const struct config_site *site = live_site_for(&request->where);

	if (request->head.method == METHOD_CONNECT)
		return route_proxy(request);
	if (site)
		route_to_site(request, site);
	else
		route_by_name(request);
	return FAIL_NONE;
}

static void route_intercepted(struct request *request,
			      const union addr *dialled)
{
	uint16_t port = htons(addr_port(dialled));
	size_t start;

	assume_host(request, dialled);
	name_url(request);
	start = buf_len(&request->names);
	buf_add_char(&request->names, SCOPE_ADDRESS);
	buf_add(&request->names, str_make(&port, sizeof(port)));
	buf_add(&request->names, addr_bytes(dialled));
	request->own_scope = names_since(request, start);
	request->origin.addr = *dialled;
	request->origin.port = addr_port(dialled);
}

static bool is_stranger(const struct request *request)
{
	const struct config_prefixes *clients = &proxy.live->proxy.clients;

	return request->mode == MODE_PROXY &&
	       !tpot_prefix_match(clients->items, clients->count,
				  &request->client.sa);
}

static void read_directives(struct request *request)
{
	http_request_directives(&request->head, &request->cc);
	if (http_has(&request->head, FIELD_SPREAD))
		spread_field_parse(&request->spread,
				   http_only(&request->head, FIELD_SPREAD));
	/* With room for all of them, the names never move. */
	buf_reserve(&request->names, 3 * request->head.target.len + 3 * KIB);
}

enum failure_kind request_route(struct request *request,
				const struct conn_info *info)
{
	enum failure_kind failure;

	if (!info->listener->is_own && is_stranger(request))
		return FAIL_STRANGER;
	if (has_looped(request))
		return FAIL_LOOP;
	failure = read_target(request);
	if (failure)
		return failure;
	read_directives(request);
	if (info->listener->is_own)
		return route_operator(request);
	if (request->mode == MODE_PROXY)
		return route_proxy(request);
	if (request->mode == MODE_SITE)
		return route_site(request, info->listener);
	route_intercepted(request, &info->local);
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
	if (read_target(request) || request->head.framing != FRAMING_NONE)
		return false;
	read_directives(request);
	if (server->site) {
		const struct config_site *site =
			site_in(proxy.live, server->site);

		if (!site)
			return false;
		route_to_site(request, site);
	} else if (request->mode == MODE_INTERCEPT) {
		route_intercepted(request, &server->dialled);
		request->trust = TRUST_OWN;
	} else {
		route_by_name(request);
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
	struct buf url = {}, text = {};
	uint32_t scanned = 0;

	buf_add(&url, origin);
	buf_add(&url, path);
	http_put_proxy_request(&text, method, buf_str(&url));
	buf_free(&url);
	buf_add(&text, fields);
	buf_add(&text, STR("\r\n"));
	if (!str_starts(path, STR("/")) || buf_len(&text) > HTTP_HEAD_MAX ||
	    http_head_length(buf_str(&text), &scanned) != buf_len(&text) ||
	    request_parse(&request, buf_str(&text), &info) ||
	    request->head.is_sloppy || !route_own(request, server)) {
		request_put(request);
		request = NULL;
	}
	buf_free(&text);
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

/* Every intercepted hit asks, so a yes is kept for a while without a lock. */
static enum dns_result confirm_name(struct str name, const union addr *addr,
				    struct dns_wait *wait)
{
	static __thread struct {
		uint64_t hash;
		int64_t until;
	} confirmed[CONFIRMED_SLOTS];
	uint64_t hash = str_hash(name) * 3 + str_hash(addr_bytes(addr));
	size_t slot = hash % CONFIRMED_SLOTS;
	enum dns_result result = DNS_YES;

	if (confirmed[slot].hash == hash &&
	    clock_ticks() < confirmed[slot].until)
		return result;
	result = dns_confirm(name, addr, wait);
	if (result == DNS_YES) {
		confirmed[slot].hash = hash;
		confirmed[slot].until = clock_ticks() + CONFIRMED_MS;
	}
	return result;
}

bool request_confirm(struct request *request, struct dns_wait *wait)
{
	const union addr *dialled = &request->origin.addr;
	enum dns_result result = DNS_NO;
	union addr literal;

	if (request->trust != TRUST_UNKNOWN)
		return true;
	if (request->where.port == request->origin.port) {
		if (!addr_parse(&literal, request->where.host))
			result = confirm_name(request_host(request), dialled,
					      wait);
		else if (addr_same_host(&literal, dialled))
			result = DNS_YES;
	}
	if (result == DNS_WAIT)
		return false;

	request->trust = result == DNS_YES ? TRUST_SHARED : TRUST_OWN;
	if (request->trust == TRUST_SHARED)
		return true;
	stat_inc(STAT_unconfirmed);
	/* Its Host may be made up, so it must not stand for the rule's others. */
	if (request->rule && request->rule->key == CONFIG_KEY_PATH)
		name_key(request, NULL);
	return true;
}

static uint64_t hash_sender(const struct request *request)
{
	static const unsigned char key[crypto_shorthash_KEYBYTES];
	char address[ADDR_STRLEN];
	struct buf text = {};
	uint64_t hash;

	http_put_sender(
		&text, &request->head,
		str_from(request_names_client(request) ?
				 addr_format_host(&request->client, address) :
				 ""));
	crypto_shorthash((unsigned char *)&hash,
			 (const unsigned char *)buf_str(&text).p,
			 buf_len(&text), key);
	buf_free(&text);
	return hash | 1;
}

uint64_t request_sender(struct request *request)
{
	if (!request->knows_sender)
		request->sender =
			!request_is_isolated(request) &&
					http_is_anonymous(&request->head) ?
				hash_sender(request) :
				SENDER_PERSONAL;
	request->knows_sender = true;
	return request->sender;
}

bool scope_is_sites(struct str scope)
{
	return scope.len && scope.p[0] == SCOPE_SITE;
}

void scope_describe(struct buf *out, struct str scope)
{
	char text[ADDR_STRLEN];
	union addr addr = {};

	if (!scope.len) {
		buf_add(out, STR("shared"));
	} else if (scope.p[0] == SCOPE_SITE) {
		buf_add(out, STR("site "));
		buf_add(out, str_skip(scope, 1));
	} else if (scope.len == 3 + 4 || scope.len == 3 + 16) {
		addr.sa.sa_family = scope.len == 3 + 4 ? AF_INET : AF_INET6;
		memcpy((void *)addr_bytes(&addr).p, scope.p + 3, scope.len - 3);
		addr_set_port(&addr,
			      (uint8_t)scope.p[1] << 8 | (uint8_t)scope.p[2]);
		buf_printf(out, "address %s", addr_format(&addr, text));
	}
}

const struct config_site *scope_site(struct str scope)
{
	if (!scope_is_sites(scope))
		return NULL;
	return config_site_named(proxy.config, str_skip(scope, 1));
}
