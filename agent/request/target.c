// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/target.h"

#include "base/clock.h"
#include "base/redact.h"
#include "base/stats.h"
#include "http/anonymous.h"
#include "io/addr.h"
#include "request/backends.h"
#include "request/check.h"
#include "request/proofs.h"
#include "request/request.h"
#include "tls/fleet.h"
#include "tls/roots.h"

/* A scope is empty, or starts with one of these. */
#define SCOPE_SITE 's'
#define SCOPE_ADDRESS 'a'

#define CONFIRMED_SLOTS 256
#define CONFIRMED_MS 1000

const struct config_rule *url_rule(const struct http_url *url)
{
	struct str path = url->path.len ? url->path : STR("/");
	const struct config *config = proxy.live;
	struct str query = path, file = str_cut(&query, '?');
	const struct config_rule *rule;

	if (!config->rule_count)
		return NULL;
	rule = config_find_rule(config, url);
	if (!rule || rule->check)
		return rule;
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
	return rule && (rule->key != CONFIG_KEY_URL || rule->check);
}

void url_put_key(struct buf *out, struct http_url url,
		 const struct config_rule *rule)
{
	enum config_rule_key key = rule ? rule->key : CONFIG_KEY_URL;
	struct str rest = url.path;
	DEFINE_BUF(safe);

	if (key == CONFIG_KEY_PATH)
		buf_printf(out, "rule %s%s ", rule->section.name,
			   url.scheme == SCHEME_HTTPS ? KEY_HTTPS_MARK : "");
	else
		http_put_origin(out, &url);
	if (rule && rule->check) {
		check_put_path(&safe, &url, rule);
		url.path = buf_str(&safe);
	} else if (key != CONFIG_KEY_URL) {
		url.path = str_cut(&rest, '?');
	}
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

/* Is @url what @key would be, but for escapes of + and ~? */
static bool has_only_idle_escapes(struct str url, struct str key)
{
	for (size_t i = 0; i < key.len; i++)
		if (!(key.p[i] == '+' && str_take(&url, STR("%2b"))) &&
		    !(key.p[i] == '~' && str_take(&url, STR("%7e"))) &&
		    !str_take(&url, str_make(key.p + i, 1)))
			return false;
	return !url.len;
}

struct str request_spelling(const struct request *request, struct str url)
{
	if (request_is_checked(request))
		return url;
	if (request->rule && request->rule->ignore_escapes &&
	    has_only_idle_escapes(url, request->key))
		return STR("");
	if (!rule_drops_parts(request->rule))
		return url.len && !str_equal(url, request->key) ? url : STR("");
	url = key_path(url);
	str_cut(&url, '/');
	return request->rule->ignore_query ? str_cut(&url, '?') : url;
}

void request_put_shown_url(struct buf *out, const struct request *request)
{
	struct str url = request->stored_url;
	DEFINE_BUF(other_room);
	DEFINE_BUF(room);

	if (request_is_checked(request))
		url = str_cut(&url, '?');
	buf_add(out, redact_signatures(redact(url, &room), &other_room));
	if (request_is_checked(request) && str_has(request->url, STR("?")))
		buf_add(out, STR("?***"));
}

/* With room for all of them from the first, the names never move. */
static size_t names_begin(struct request *request)
{
	if (!buf_len(&request->names))
		buf_reserve(&request->names,
			    3 * request->head.target.len + 3 * KIB);
	return buf_len(&request->names);
}

/* What was added to the names since they were @start long. */
static struct str names_since(const struct request *request, size_t start)
{
	return str_skip(buf_str(&request->names), start);
}

static void take_digest(struct request *request, enum config_digest kind)
{
	struct http_url url = request->where;
	struct str rest = url.path;
	DEFINE_BUF(path);

	url.path = str_cut(&rest, '?');
	http_put_decoded_path(&path, &url);
	named_hash_find(&request->named_hash, kind, buf_str(&path));
	/* The hash is of the bytes as they are. */
	if (request->named_hash.kind)
		http_withhold(&request->head, FIELD_ACCEPT_ENCODING);
}

static void leave_lifetime_to_origin(struct config_rule *rule)
{
	rule->immutable = false;
	rule->lifetime_ms = 0;
	rule->stale_if_error_ms = 0;
}

/* @rule is only lent, so the request keeps what it needs of it. */
static void take_rule(struct request *request, const struct config_rule *rule)
{
	const struct config_strings *fields = &rule->anonymous_fields;

	request->rule_effects = *rule;
	request->rule_effects.section = (struct config_section){};
	request->rule_effects.match = (struct config_strings){};
	request->rule_effects.anonymous_fields = (struct config_strings){};
	request->rule = &request->rule_effects;
	/* The file may never change, but a signature expires. */
	if (request_is_signed(request))
		leave_lifetime_to_origin(&request->rule_effects);
	request->is_anonymous_by_rule =
		fields->count &&
		http_is_anonymous(&request->head, fields->items, fields->count);
	if (rule->digest && request->head.method <= METHOD_HEAD)
		take_digest(request, rule->digest);
}

/* Nothing else that a rule says can spare a check, whether ours or a child's. */
static void take_check(struct request *request)
{
	struct config_rule *rule = &request->rule_effects;
	bool is_ours = request_is_checked(request);

	check_adopt(rule, &request->head);
	if (!rule->check)
		return;
	request->rule = rule;
	request->is_checked_for_child = !is_ours;
	leave_lifetime_to_origin(rule);
}

static void name_stored_url(struct request *request)
{
	struct buf *names = &request->names;
	size_t start = buf_len(names);

	request->stored_url = request->url;
	if (!request_is_checked(request))
		return;
	http_put_origin(names, &request->where);
	check_put_path(names, &request->where, request->rule);
	if (request->rule->key == CONFIG_KEY_HOST_PATH)
		check_put_dropped_query(names, &request->where, &request->head);
	request->stored_url = names_since(request, start);
}

/* @rule may be NULL. */
static void name_key(struct request *request, const struct config_rule *rule)
{
	struct buf *names = &request->names;
	size_t start = buf_len(names);

	request->key = request->url;
	if (rule_drops_parts(rule) ||
	    memchr(request->url.p, '%', request->url.len)) {
		url_put_key(names, request->where, rule);
		request->key = names_since(request, start);
	}
	request->hash = str_hash(request->key);
}

static void name_url(struct request *request)
{
	size_t start = names_begin(request);
	const struct config_rule *rule;

	request->rule = NULL;
	http_put_origin(&request->names, &request->where);
	http_put_path(&request->names, &request->where);
	request->url = names_since(request, start);
	rule = url_rule(&request->where);
	if (rule)
		take_rule(request, rule);
	if (!request->site)
		request->account = rule && rule->account ?
					   rule->account :
					   config_find_account(proxy.live,
							       &request->where);
	take_check(request);
	name_stored_url(request);
	name_key(request, request_is_checked(request) ? request->rule : rule);
}

void target_assume_host(struct request *request, const union addr *addr)
{
	size_t start = names_begin(request);
	char text[ADDR_STRLEN];

	if (request->where.authority.len)
		return;
	buf_add(&request->names, str_from(addr_format(addr, text)));
	http_authority_parse(names_since(request, start), &request->where);
}

void target_assume_name(struct request *request, struct str name, uint16_t port)
{
	size_t start = names_begin(request);

	buf_printf(&request->names, "%.*s:%u", (int)name.len, name.p, port);
	http_authority_parse(names_since(request, start), &request->where);
}

struct str request_host(const struct request *request)
{
	struct str host = http_authority_of(request->url);

	return str_make(host.p + (host.p[0] == '['), request->where.host.len);
}

uint64_t destination_id(const struct destination *to)
{
	const uint64_t parts[] = {
		str_hash(str_without_dot(to->tls.name)),
		to->name.len ? 0 : str_hash(addr_bytes(&to->addr)),
		to->port,
	};

	return str_hash(str_make(parts, sizeof(parts)));
}

void destination_skip_parents(struct destination *to)
{
	to->tls.expect = EXPECT_ORIGIN;
	to->is_direct = true;
}

static const struct tls_roots *origin_roots(void)
{
	return tls_roots_find(
		(struct roots_source){ proxy.live->https.origin_ca, true });
}

static void secure(struct destination *to, const struct tls_roots *roots,
		   struct str name)
{
	to->tls = (struct tls_peer){ roots, name, EXPECT_ORIGIN_OR_PARENT };
}

bool destination_secure(struct destination *to)
{
	secure(to, origin_roots(), to->name);
	return to->tls.roots->context;
}

struct destination destination_dialled(const struct conn_info *info)
{
	const struct https_info *https = info->https;
	struct destination to = { .addr = info->local,
				  .port = addr_port(&info->local) };

	if (info->listener->mode != MODE_INTERCEPT)
		to = (struct destination){
			.name = https->name,
			.port = https->port,
			.may_be_local = addr_is_loopback(&info->peer),
		};
	if (https && https->is_open)
		secure(&to, origin_roots(), https->name);
	return to;
}

bool destination_for_peer(struct destination *to, const struct request *request)
{
	struct str name = str_without_dot(request_host(request));

	if (!request_is_https(request))
		return true;
	to->tls = (struct tls_peer){ origin_roots(), name, EXPECT_PEER };
	to->is_direct = true;
	return fleet_allows_us(DUTY_PEER, name);
}

/* For an origin that the URL itself names. */
static void name_origin(struct request *request)
{
	name_url(request);
	if (request_is_https(request))
		secure(&request->origin, origin_roots(), request_host(request));
}

void target_by_name(struct request *request)
{
	name_origin(request);
	request->trust = TRUST_SHARED;
	request->origin.name = request_host(request);
	request->origin.port = request->where.port;
	request->origin.may_be_local = addr_is_loopback(&request->client);
}

static void name_scope(struct request *request, char kind, struct str port,
		       struct str name)
{
	size_t start = buf_len(&request->names);

	buf_add_char(&request->names, kind);
	buf_add(&request->names, port);
	buf_add(&request->names, name);
	request->own_scope = names_since(request, start);
}

void target_site(struct request *request, const struct config_site *site)
{
	request->mode = MODE_SITE;
	request->site = site_lasting(site);
	request->account = site->account;
	name_url(request);
	name_scope(request, SCOPE_SITE, STR(""), str_from(site->section.name));
	request->trust = TRUST_OWN;
	backends_route(request, site);
}

void target_address(struct request *request, const union addr *dialled)
{
	uint16_t port = htons(addr_port(dialled));

	target_assume_host(request, dialled);
	name_origin(request);
	name_scope(request, SCOPE_ADDRESS, str_make(&port, sizeof(port)),
		   addr_bytes(dialled));
	request->origin.addr = *dialled;
	request->origin.port = addr_port(dialled);
}

bool request_may_be_proved(const struct request *request)
{
	return request_is_https(request) &&
	       request->where.port == request->origin.port;
}

/* Every intercepted hit asks, so a yes is kept for a while without a lock. */
static enum dns_result confirm_name(const struct request *request,
				    struct dns_wait *wait)
{
	static __thread struct {
		uint64_t hash;
		int64_t until;
	} confirmed[CONFIRMED_SLOTS];
	const struct destination *origin = &request->origin;
	struct str name = request_host(request);
	uint64_t hash = str_hash(key_origin(request->url)) * 3 +
			str_hash(addr_bytes(&origin->addr));
	size_t slot = hash % CONFIRMED_SLOTS;
	enum dns_result result = DNS_YES;

	if (confirmed[slot].hash == hash &&
	    clock_ticks() < confirmed[slot].until)
		return DNS_YES;
	if (!request_may_be_proved(request) ||
	    proofs_get(destination_id(origin)) != PROOF_HOLDS)
		result = dns_confirm(name, &origin->addr, wait);
	if (result == DNS_YES) {
		confirmed[slot].hash = hash;
		confirmed[slot].until = clock_ticks() + CONFIRMED_MS;
	}
	return result;
}

enum dns_result request_check_address(const struct request *request,
				      struct dns_wait *wait)
{
	union addr literal;

	if (request->where.port != request->origin.port)
		return DNS_NO;
	if (!addr_parse(&literal, request->where.host))
		return confirm_name(request, wait);
	return addr_same_host(&literal, &request->origin.addr) ? DNS_YES :
								 DNS_NO;
}

bool request_was_confirmed(const struct request *request)
{
	return request_outlasts_outages(request) &&
	       request->where.port == request->origin.port &&
	       dns_last_gave(request_host(request), &request->origin.addr);
}

void request_settle(struct request *request, bool is_confirmed)
{
	request->trust = is_confirmed ? TRUST_SHARED : TRUST_OWN;
	if (is_confirmed)
		return;
	stat_inc(STAT_unconfirmed);
	request->was_confirmed = request_was_confirmed(request);
	/* Its Host may be made up, so it must not stand for the rule's others. */
	if (request->rule && request->rule->key == CONFIG_KEY_PATH) {
		request->rule = NULL;
		name_key(request, NULL);
	}
}

void request_settle_now(struct request *request)
{
	if (request->trust == TRUST_UNKNOWN)
		request_settle(request,
			       request_check_address(request, NULL) == DNS_YES);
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
	return site_lasting(config_site_named(proxy.live, str_skip(scope, 1)));
}
