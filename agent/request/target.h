/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What a request is for: its URL, key and scope, and where a miss must go. */
#ifndef TPOT_REQUEST_TARGET_H
#define TPOT_REQUEST_TARGET_H

#include "http/url.h" /* export */
#include "io/dns.h"
#include "request/conn_info.h"
#include "tls/client.h"

/* Follows a rule's name, in the keys that it gives to https objects. */
#define KEY_HTTPS_MARK "+https"

struct http_head;
struct request;

enum parent_use {
	USE_REQUEST,
	USE_UPGRADE, /* a request that may switch protocols */
	USE_RELAY, /* bytes that are not read */
};

/* How to ask a parent proxy for a destination. */
struct parent_way {
	struct str host; /* in lower case; empty if none may be asked */
	bool is_confirmed; /* or else the destination's address is checked first */
	bool must_splice; /* a child has asked that no agent open it */
	enum parent_use use;
	uint32_t avoided; /* those that have failed this trip, as their bits */
	/* Whom it has come through, so that a CONNECT can show a loop. */
	enum listener_mode mode;
	const struct http_head *cause; /* may be NULL */
	struct str via; /* more members, each followed by ", " */
};

struct destination {
	struct str name; /* in lower case; empty if @addr is the place */
	union addr addr;
	uint16_t port;
	bool is_unix; /* @name is a socket's path */
	bool may_be_local; /* see enum zone */
	bool must_be_public;
	bool is_for_rest; /* of a body, so it may have the last descriptors */
	bool is_direct; /* no agent on the way is invited to take it */
	struct tls_peer tls;
	struct parent_way by_parent;
};

/* Tells one TLS origin from another: by its name, its port and any address. */
uint64_t destination_id(const struct destination *to);

/* Where a transparent client believes that it has connected. It borrows @info's. */
struct destination destination_dialled(const struct conn_info *info);

/*
 * Has @to, which is no request's own origin, reached through TLS and verified for
 * its name. False if no authorities for origins are loaded.
 */
bool destination_secure(struct destination *to);

/* Leaves only the origin itself to answer. */
void destination_skip_parents(struct destination *to);

/*
 * Has a source's destination reached through the fleet's TLS, if @request is for
 * an https URL. False if other agents would not believe this one for that name.
 */
bool destination_for_peer(struct destination *to,
			  const struct request *request);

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

/* Gives a request with no Host the address that it came to. */
void target_assume_host(struct request *request, const union addr *addr);
/* Or the name that its TLS connection is for. */
void target_assume_name(struct request *request, struct str name,
			uint16_t port);

/* One of these sets the target, once the URL is read. @site is a live one. */
void target_by_name(struct request *request);
void target_site(struct request *request, const struct config_site *site);
void target_address(struct request *request, const union addr *dialled);

/* Is the address that it dialled known to serve its host? As dns_confirm(). */
enum dns_result request_check_address(const struct request *request,
				      struct dns_wait *wait);
/* Could a certificate show what that has not? See proofs.h. */
bool request_may_be_proved(const struct request *request);
/* May stale copies go to it on the strength of a DNS answer that has run out? */
bool request_was_confirmed(const struct request *request);
void request_settle(struct request *request, bool is_confirmed);
/* Settles @request->trust by what is known, without waiting for the DNS. */
void request_settle_now(struct request *request);

/* In lower case, with no port and no brackets. */
struct str request_host(const struct request *request);

/* Splits a key or a URL. */
struct str key_origin(struct str key);
struct str key_path(struct str key);

/* The rule that applies to @url, or NULL. It is lent, as proxy.live is. */
const struct config_rule *url_rule(const struct http_url *url);

/* Does a key leave out parts of its URL under @rule, which may be NULL? */
bool rule_drops_parts(const struct config_rule *rule);

/*
 * Adds the key that @url is stored under, given its @rule. All spellings of a
 * path have one key, so that whatever invalidates one invalidates all.
 */
void url_put_key(struct buf *out, struct http_url url,
		 const struct config_rule *rule);

/*
 * What tells @url from the others with the request's key, since an origin may
 * tell them apart. @url is a stored_url, or empty for the key itself.
 */
struct str request_spelling(const struct request *request, struct str url);

/* Adds its URL as it may be logged or shown, with no password or signature. */
void request_put_shown_url(struct buf *out, const struct request *request);

bool scope_is_sites(struct str scope);
/* The site that @scope is that of, or NULL. */
const struct config_site *scope_site(struct str scope);

/* Adds a scope in words. */
void scope_describe(struct buf *out, struct str scope);

#endif
