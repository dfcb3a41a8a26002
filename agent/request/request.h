/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A request that has been read. route.h then gives it its target. */
#ifndef TPOT_REQUEST_REQUEST_H
#define TPOT_REQUEST_REQUEST_H

#include "base/ledger.h" /* export */
#include "http/directives.h" /* export */
#include "http/fields.h" /* export */
#include "request/conn_info.h" /* export */
#include "request/failure.h" /* export */
#include "request/named_hash.h" /* export */
#include "request/settings.h" /* export */
#include "request/target.h" /* export */
#include "spread/stamp.h"

/* How a request came to the mirror. See mirror.h. */
struct mirror_info {
	struct buf origin; /* the mirror's, as its client calls it; or empty */
	bool is_marked;
	enum config_edit edit;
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
	struct buf names; /* holds the next five, and those of @origin */
	struct str url; /* in normal form */
	struct str stored_url; /* the same, but with no secret if it is checked */
	struct str key;
	struct str own_scope;
	struct str backend_host; /* if the origin is to get another Host */
	uint64_t backend; /* the id of the one that answered, or is preferred */
	uint64_t hash; /* of the key */
	uint64_t sender; /* see request_sender() */
	bool knows_sender;
	struct http_url where;
	struct destination origin;
	const struct parent *parent; /* that its last trip went to, or NULL */
	const struct config_site *site; /* see site_lasting() */
	const struct config_rule *rule; /* NULL, or the next */
	struct config_rule rule_effects; /* with no name or patterns */
	struct named_hash named_hash;
	bool has_backends; /* its site has several; see backends_route() */
	bool is_anonymous_by_rule;
	bool is_checked_for_child; /* and not by a rule of ours */
	bool was_confirmed; /* but is not now; see dns_last_gave() */
	bool has_client; /* who waits for it, here or behind a peer */
	bool may_relay; /* see conn_info_may_relay() */
	bool is_http2; /* although @head says HTTP/1.1 */
	bool is_from_peer; /* see request_route_to() */
	bool is_by_digest; /* it names one body, which the asker will check */
	bool is_prefetch; /* of something that is in use elsewhere */
	bool is_pinned; /* see pin.h */
	bool is_poll; /* so its answer goes to nobody */
	unsigned int account; /* see ledger.h */
	uint64_t fetched; /* bytes of bodies, on its behalf */
	enum stat_id unstored; /* why the cache declined its answer; else 0 */
	const char *hierarchy; /* see struct source; NULL for the origin */
	union addr source; /* that answered; no family if none has */
	struct mirror_info mirror;
	struct spread_field spread;
	struct http_directives cc;
	struct http_head head;
};

/* Copies and parses one whole head. Always sets *@request. */
enum failure_kind request_parse(struct request **request, struct str text,
				const struct conn_info *info);

/* Gives one that is not yet routed another head. */
enum failure_kind request_reparse(struct request *request, struct str text);

static inline struct request *request_get(struct request *request)
{
	request->refs++;
	return request;
}

static inline void request_count_fetched(struct request *request,
					 uint64_t bytes)
{
	request->fetched += bytes;
	ledger_add_fetched(request->account, bytes);
}

/* NULL is allowed. */
void request_put(struct request *request);

/*
 * A hash of what an origin is told of who is asking, which is the same from one
 * run to the next; or SENDER_PERSONAL if the request is not anonymous.
 */
uint64_t request_sender(struct request *request);

/* Is each use of a copy to be put to the origin? See check.h. */
static inline bool request_is_checked(const struct request *request)
{
	return request->rule && request->rule->check;
}

/* For one that is: would a HEAD do? */
bool request_checks_by_head(const struct request *request);

static inline bool request_outlasts_outages(const struct request *request)
{
	return request->rule && request->rule->stale_if_error_ms;
}

/* Does its query look like a credential, with no rule to say that it is none? */
bool request_is_signed(const struct request *request);

/* One that is checked or signed never is, since its URL may be a credential. */
bool request_is_anonymous(const struct request *request);

/* Makes one of the agent's own requests look like anyone's from outside. */
void request_set_stranger(struct request *request);
bool request_is_strangers(const struct request *request);

/* The version of HTTP in which it came. */
static inline struct str request_version(const struct request *request)
{
	if (request->is_http2)
		return STR("2.0");
	return request->head.minor ? STR("1.1") : STR("1.0");
}

/* Does a site's backend see its client's address at the end of X-Forwarded-For? */
static inline bool request_names_client(const struct request *request)
{
	/* A peer has put it there already. */
	return request->mode == MODE_SITE && !request->is_from_peer;
}

/* Did its client dial the origin, and not know of us? */
static inline bool request_is_intercepted(const struct request *request)
{
	return request->mode == MODE_INTERCEPT && request->has_client &&
	       !request->is_from_peer;
}

/* May an answer that we can't understand go to its client as it came? */
static inline bool request_is_transparent(const struct request *request)
{
	return request->may_relay && request->has_client;
}

static inline bool request_is_mirrored(const struct request *request)
{
	return buf_len(&request->mirror.origin);
}

static inline bool request_is_https(const struct request *request)
{
	return request->where.scheme == SCHEME_HTTPS;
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

/* An address that the DNS did not confirm is only the client's word. */
static inline bool request_has_known_origin(const struct request *request)
{
	return request->trust == TRUST_SHARED || request->site;
}

/* Is its origin that of every other such request with its key and scope? */
static inline bool request_key_names_origin(const struct request *request)
{
	return request->mode != MODE_INTERCEPT &&
	       !(request->rule && request->rule->key == CONFIG_KEY_PATH);
}

#endif
