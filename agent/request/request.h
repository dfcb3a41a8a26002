/* SPDX-License-Identifier: GPL-2.0 */
/* A request that has been read: what it asks for, and where a miss must go. */
#ifndef TPOT_REQUEST_REQUEST_H
#define TPOT_REQUEST_REQUEST_H

#include "http/anonymous.h"
#include "http/directives.h"
#include "http/fields.h"
#include "http/url.h"
#include "io/dns.h"
#include "io/tls.h"
#include "request/failure.h"
#include "request/settings.h"
#include "spread/stamp.h"

struct destination {
	struct str name; /* in lower case; empty if @addr is the place */
	union addr addr;
	uint16_t port;
	bool may_be_local; /* see enum zone */
	bool must_be_public;
	bool is_for_rest; /* of a body, so it may have the last descriptors */
	struct tls_peer tls;
};

/*
 * Copies of one URL are told apart by scope: who vouches for them. The shared
 * scope, which is empty, is for whoever the DNS names for the host. A site has
 * a scope of its own, and so has each address that the DNS did not confirm.
 */
enum trust {
	TRUST_UNKNOWN, /* the DNS has not been asked yet */
	TRUST_SHARED,
	TRUST_OWN,
};

/* Where the requests in one scope go, for the agent to make more of them. */
struct origin_server {
	const struct config_site *site; /* see site_lasting() */
	/* If there is no site; no family in the shared scope. */
	union addr dialled;
	bool may_be_local;
};

/* Belongs to one worker. Other threads may read what @key and @scope point at. */
struct request {
	unsigned int refs;
	enum listener_mode mode;
	enum trust trust;
	unsigned int tag; /* for the peer that made or admitted it; otherwise 0 */
	union addr client;
	int64_t arrived;
	struct buf text;
	struct buf names; /* holds the next four, and those of @origin */
	struct str url; /* in normal form */
	struct str key;
	struct str own_scope;
	struct str backend_host; /* if the origin is to get another Host */
	uint64_t hash; /* of the key */
	uint64_t sender; /* see request_sender() */
	bool knows_sender;
	struct http_url where;
	struct destination origin;
	const struct config_site *site; /* see site_lasting() */
	const struct config_rule *rule; /* NULL, or the next */
	struct config_rule rule_effects; /* with no name or patterns */
	bool has_client; /* who waits for it, here or behind a peer */
	bool is_from_peer; /* see request_route_to() */
	bool is_by_digest; /* it names one body, which the asker will check */
	bool is_prefetch; /* of something that is in use elsewhere */
	bool is_pinned; /* see pin.h */
	bool is_poll; /* so its answer goes to nobody */
	struct spread_field spread;
	struct http_directives cc;
	struct http_head head;
};

/* A connection's two ends. @local is only set for interception. */
struct conn_info {
	const struct listener *listener;
	union addr peer;
	union addr local;
};

/* Copies and parses one whole head. Always sets *@request. */
enum failure_kind request_parse(struct request **request, struct str text,
				const struct conn_info *info);

/* Works out its URL, key and origin, or says why it is refused. */
enum failure_kind request_route(struct request *request,
				const struct conn_info *info);

/*
 * The same for a GET or HEAD from a peer, which has said where it is going. With
 * @was_ordered, we had the peer send it, so our own Via in it is no loop.
 */
enum failure_kind request_route_to(struct request *request,
				   const struct origin_server *server,
				   bool was_ordered);

/*
 * Makes a request of the agent's own. @fields are whole lines. Returns NULL if
 * that would not be a sound request for something of @origin, or if a reload has
 * removed its site.
 */
struct request *request_make(const struct origin_server *server,
			     struct str method, struct str origin,
			     struct str path, struct str fields);
/* Once its trust is settled. */
struct origin_server request_server(const struct request *request);
/* For a URL that the operator gives: its host's site, else the shared scope. */
struct origin_server url_server(const struct http_url *url);

static inline struct request *request_get(struct request *request)
{
	request->refs++;
	return request;
}

/* NULL is allowed. */
void request_put(struct request *request);

/*
 * Settles @request->trust. Returns false if it must be called again when @wait
 * is woken; with @wait NULL it makes do with what is known.
 */
bool request_confirm(struct request *request, struct dns_wait *wait);

/*
 * A hash of what an origin is told of who is asking, which is the same from one
 * run to the next; or SENDER_PERSONAL if the request is not anonymous.
 */
uint64_t request_sender(struct request *request);

/* Does a site's backend see its client's address at the end of X-Forwarded-For? */
static inline bool request_names_client(const struct request *request)
{
	/* A peer has put it there already. */
	return request->mode == MODE_SITE && !request->is_from_peer;
}

/* In lower case, with no port and no brackets. */
struct str request_host(const struct request *request);

/* Did its client dial the origin, and not know of us? */
static inline bool request_is_intercepted(const struct request *request)
{
	return request->mode == MODE_INTERCEPT && request->has_client &&
	       !request->is_from_peer;
}

/* Must it keep away from the cache, and from links that others use? */
static inline bool request_is_isolated(const struct request *request)
{
	return request->is_pinned || request->head.is_sloppy;
}

/* The scope that the responses to this request go to. */
static inline struct str request_scope(const struct request *request)
{
	return request->trust == TRUST_SHARED ? STR("") : request->own_scope;
}

/* Is its origin that of every other such request with its key and scope? */
static inline bool request_key_names_origin(const struct request *request)
{
	return request->mode != MODE_INTERCEPT &&
	       !(request->rule && request->rule->key == CONFIG_KEY_PATH);
}

/* Splits a key or a URL. */
struct str key_origin(struct str key);
struct str key_path(struct str key);

/* The rule that applies to @url, or NULL. It is lent, as proxy.live is. */
const struct config_rule *url_rule(const struct http_url *url);

/* Does one key stand for many URLs under @rule, which may be NULL? */
bool rule_drops_parts(const struct config_rule *rule);

/*
 * Adds the key that @url is stored under, given its @rule. All spellings of a
 * path have one key, so that whatever invalidates one invalidates all.
 */
void url_put_key(struct buf *out, struct http_url url,
		 const struct config_rule *rule);

/*
 * What tells @url from the others with the request's key, since an origin may
 * tell them apart. An empty @url stands for the key itself.
 */
struct str request_spelling(const struct request *request, struct str url);

bool scope_is_sites(struct str scope);
/* The site that @scope is that of, or NULL. */
const struct config_site *scope_site(struct str scope);

/* Adds a scope in words. */
void scope_describe(struct buf *out, struct str scope);

#endif
