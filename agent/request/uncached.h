/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Why a connection was spliced, or a response passed on without being stored. */
#ifndef TPOT_REQUEST_UNCACHED_H
#define TPOT_REQUEST_UNCACHED_H

/* The label, the cause in words, and the next step if that is always the same. */
/* clang-format off */
#define UNCACHED_REASONS(X) \
	X(not_listed, "spliced: the host is not listed", "") \
	X(no_identity, "spliced: this agent has no identity that can sign", "") \
	X(no_name, "spliced: the client named no host", \
	  "have the client use a name, not an address") \
	X(not_parent, "spliced: this agent is not a parent for the host", \
	  "add [https], and issue the identity with this host in --parent") \
	X(for_child, "spliced: a child agent has asked for that", \
	  "run tpotctl traffic on the child") \
	X(client_refused, "spliced: the client refused our certificate", \
	  "have the client trust the fleet's ca.pem, then run tpotctl reload") \
	X(client_certificate, "spliced: the origin wants a client certificate", \
	  "take the host off [https] decrypt") \
	X(origin_tls, "spliced: the origin's TLS does not work with the agent", \
	  "take the host off [https] decrypt") \
	X(not_http, "relayed: it is not HTTP that the agent can read", "") \
	X(upgrade, "relayed: it was upgraded, as a WebSocket is", "") \
	X(method, "the method is not GET", "") \
	X(request, "the request has a body or a condition for the origin", "") \
	X(credentials, "the request has credentials, a cookie or unknown fields", \
	  "if the files are shared, add a rule with check = yes") \
	X(no_store, "Cache-Control says no-store", "") \
	X(private, "Cache-Control says private", "") \
	X(no_lifetime, "the response has no lifetime and no validator", \
	  "add a rule with a lifetime, or with immutable = yes") \
	X(set_cookie, "the response sets a cookie", \
	  "have the origin drop Set-Cookie, or say public") \
	X(vary, "the response varies on what no two requests share", \
	  "have the origin narrow its Vary") \
	X(status, "the status is not one that is stored", "") \
	X(signed_redirect, "it redirects to a signed URL", "") \
	X(too_large, "it is too large for the cache", \
	  "raise [cache] disk or memory, or have the origin send a strong ETag") \
	X(partial, "it is a range of no known version", \
	  "have the origin send a strong ETag") \
	X(malformed, "it breaks HTTP's grammar", "fix the origin") \
	X(other, "it is not stored for another cause", \
	  "see which unstored_ counter rises in tpotctl stats")
/* clang-format on */

#define UNCACHED_ID(label, cause, step) UNCACHED_##label,
enum uncached {
	UNCACHED_NONE,
	UNCACHED_REASONS(UNCACHED_ID) UNCACHED_COUNT
};
#undef UNCACHED_ID

#endif
