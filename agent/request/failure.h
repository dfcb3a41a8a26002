/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Every reason for which the agent answers a request with an error. */
#ifndef TPOT_REQUEST_FAILURE_H
#define TPOT_REQUEST_FAILURE_H

#include "base/buf.h"
#include "base/stats.h"

/* The name, the status, the counter, Cache-Status's detail, and the cause. */
/* clang-format off */
#define FAILURES(X) \
	X(MALFORMED, 400, bad_request, "malformed", "The request is not valid HTTP/1.1") \
	X(AMBIGUOUS, 400, bad_request, "ambiguous-framing", "The length of the request's body is ambiguous") \
	X(BAD_BODY, 400, bad_request, "malformed-body", "The request's body is malformed or cut short") \
	X(BAD_HOST, 400, bad_request, "bad-host", "The request needs exactly one valid Host") \
	X(BAD_TARGET, 400, bad_request, "bad-target", "The request's target is neither a path nor a URL that is served here") \
	X(NEEDS_URL, 400, bad_request, "needs-url", "This is a forward proxy, and it needs a whole http URL") \
	X(NEEDS_TLS, 400, bad_request, "needs-tls", "This port is for TLS, and the request came without it") \
	X(NOT_A_CHANNEL, 400, bad_request, "not-a-channel", "This path is for channels, and the request came without Upgrade: spread/2") \
	X(PLAIN_CHANNEL, 400, bad_request, "plain-channel", "A channel for https needs TLS all the way to the publisher") \
	X(NOT_A_CHILD, 403, forbidden, "not-a-child", "This address is not among [spread] children") \
	X(NOT_FOR_PEERS, 400, bad_request, "not-for-peers", "Other agents may ask here only for a GET or HEAD of a whole URL, of a site that this one has") \
	X(NOT_IN_FLEET, 421, forbidden, "needs-fleet-tls", "Other agents may ask here for an https URL only over the fleet's TLS for its host, and for an http URL only without TLS") \
	X(NOT_A_MEMBER, 403, forbidden, "not-a-member", "This port is for members of the cluster, and the request lacks a valid ticket") \
	X(STRANGER, 403, forbidden, "client-denied", "This proxy does not serve your address") \
	X(LOCAL_TARGET, 403, forbidden, "local-address", "Remote clients may not reach this host's own addresses, or link-local ones") \
	X(PRIVATE_TARGET, 403, forbidden, "private-address", "The address is private, on-link or this host's own") \
	X(PORT, 403, forbidden, "port-denied", "The URL's port is not among [proxy] ports") \
	X(NOT_OPENED, 400, bad_request, "not-opened", "This host is not among those that [https] opens; use CONNECT") \
	X(NOT_MIRRORED, 403, forbidden, "not-mirrored", "The path does not start with a host of a profile in force, or its ns names no registry of one") \
	X(MIRROR_METHOD, 403, forbidden, "mirror-method", "The mirror takes only GET, HEAD and POST; upload to the registry itself") \
	X(CONNECT_PORT, 403, forbidden, "port-denied", "CONNECT is not allowed to that port") \
	X(NOT_A_PROXY, 403, forbidden, "not-a-proxy", "CONNECT is only for the forward proxy") \
	X(PARENT_REFUSED, 403, forbidden, "parent-refused", "The parent proxy does not allow CONNECT to that host and port") \
	X(PARENT_LOGIN, 407, forbidden, "parent-login", "The parent proxy asks this agent for a login; check its parent-login setting") \
	X(SLOW_CLIENT, 408, bad_request, "client-timeout", "The request did not arrive in time") \
	X(LONG_TARGET, 414, too_large, "target-too-long", "The request's target is longer than 16 KiB") \
	X(UNKNOWN_SITE, 421, unknown_site, "unknown-site", "No site here has that Host") \
	X(MISDIRECTED, 421, unknown_site, "misdirected", "The request is for another host or port than its TLS connection") \
	X(LARGE_HEAD, 431, too_large, "head-too-large", "The request's head has over 64 KiB or over 256 fields") \
	X(BAD_CODING, 501, unsupported, "transfer-coding", "The only transfer coding supported is chunked") \
	X(NO_TRACE, 501, unsupported, "trace", "This agent does not answer TRACE itself") \
	X(DNS, 502, dns, "dns-error", "The origin's name could not be resolved") \
	X(CONNECT, 502, connect, "connect-failed", "Cannot connect to the origin") \
	X(PARENT_CONNECT, 502, connect, "parent-connect-failed", "The parent proxy cannot connect to the origin") \
	X(TLS, 502, tls, "tls-failed", "The origin does not speak TLS 1.2 or later, or refused the handshake") \
	X(CERTIFICATE, 502, tls, "bad-certificate", "The origin's certificate is refused") \
	X(CLOSED, 502, bad_response, "origin-closed", "The origin closed the connection before its response was complete") \
	X(BAD_RESPONSE, 502, bad_response, "bad-response", "The origin's response is malformed, ambiguous or too large") \
	X(CHANGED, 502, bad_response, "changed", "The object changed at the origin while it was being sent") \
	X(LOST, 502, bad_response, "evicted", "Part of the object was evicted, and can't be fetched again") \
	X(MIXED, 502, bad_response, "mixed-versions", "Two sources sent different bytes for one version") \
	X(DIGEST, 502, bad_response, "digest-mismatch", "The body does not have the digest that its URL names") \
	X(OVERLOAD, 503, overload, "overloaded", "The agent is out of connections or memory") \
	X(BUSY, 503, overload, "busy", "This agent is serving as many others as [share] uploads allows") \
	X(CONNECT_TIMEOUT, 504, timeout, "connect-timeout", "The connection to the origin timed out") \
	X(UNVOUCHED, 502, bad_response, "unvouched", "A cache on the path answered for the publisher, even when told not to") \
	X(ORIGIN_TIMEOUT, 504, timeout, "origin-timeout", "The origin timed out without responding") \
	X(SILENT, 504, timeout, "backend-silent", "The backend accepts connections, but answers nothing") \
	X(PARENT_LOST, 504, timeout, "parent-timeout", "The parent proxy has stopped answering") \
	X(NOT_CACHED, 504, not_cached, "only-if-cached", "Nothing usable is stored, and the request said only-if-cached") \
	X(BAD_VERSION, 505, unsupported, "http-version", "Only HTTP/1.0 and HTTP/1.1 are supported") \
	X(PARENT_LOOP, 508, loop, "loop", "The parent proxies form a loop; check each one's parent setting") \
	X(LOOP, 508, loop, "loop", "The request has looped back to this agent")
/* clang-format on */

#define FAILURE_ID(id, ...) FAIL_##id,
enum failure_kind {
	FAIL_NONE,
	FAILURES(FAILURE_ID) FAIL_COUNT
};
#undef FAILURE_ID

struct failure_info {
	unsigned int status;
	enum stat_id counter;
	const char *detail;
	const char *cause;
};

extern const struct failure_info failures[FAIL_COUNT];

struct failure {
	enum failure_kind kind;
	int error; /* an errno that says more, a tls_verdict(), or 0 */
};

static inline struct failure failure_of(enum failure_kind kind)
{
	return (struct failure){ .kind = kind };
}

/* Adds the sentence for it, with no full stop. */
void failure_put_cause(struct buf *out, struct failure failure);

#endif
