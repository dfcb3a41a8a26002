/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The head of an HTTP/1.x message: its first line and its fields. */
#ifndef TPOT_HTTP_HEAD_H
#define TPOT_HTTP_HEAD_H

#include "base/buf.h"

#define HTTP_HEAD_MAX (64 * KIB)
#define HTTP_TARGET_MAX (16 * KIB)
#define HTTP_FIELDS_MAX 256
#define LENGTH_UNKNOWN UINT64_MAX

/* The fields that mean something to us. */
/* clang-format off */
#define HTTP_NAMES(X) \
	X(ACCEPT_ENCODING, "accept-encoding") \
	X(ACCEPT_RANGES, "accept-ranges") \
	X(AGE, "age") \
	X(ALT_SVC, "alt-svc") \
	X(AUTHENTICATION_INFO, "authentication-info") \
	X(AUTHORIZATION, "authorization") \
	X(CACHE_CONTROL, "cache-control") \
	X(CACHE_GROUP_INVALIDATION, "cache-group-invalidation") \
	X(CACHE_GROUPS, "cache-groups") \
	X(CACHE_STATUS, "cache-status") \
	X(CDN_CACHE_CONTROL, "cdn-cache-control") \
	X(CONNECTION, "connection") \
	X(CONTENT_DIGEST, "content-digest") \
	X(CONTENT_ENCODING, "content-encoding") \
	X(CONTENT_LENGTH, "content-length") \
	X(CONTENT_LOCATION, "content-location") \
	X(CONTENT_MD5, "content-md5") \
	X(CONTENT_RANGE, "content-range") \
	X(CONTENT_TYPE, "content-type") \
	X(COOKIE, "cookie") \
	X(DATE, "date") \
	X(DIGEST, "digest") \
	X(ETAG, "etag") \
	X(EXPECT, "expect") \
	X(EXPIRES, "expires") \
	X(HOST, "host") \
	X(IF_MATCH, "if-match") \
	X(IF_MODIFIED_SINCE, "if-modified-since") \
	X(IF_NONE_MATCH, "if-none-match") \
	X(IF_RANGE, "if-range") \
	X(IF_UNMODIFIED_SINCE, "if-unmodified-since") \
	X(KEEP_ALIVE, "keep-alive") \
	X(LAST_MODIFIED, "last-modified") \
	X(LINK, "link") \
	X(LOCATION, "location") \
	X(MAX_FORWARDS, "max-forwards") \
	X(PRAGMA, "pragma") \
	X(PROXY_AUTHENTICATE, "proxy-authenticate") \
	X(PROXY_AUTHENTICATION_INFO, "proxy-authentication-info") \
	X(PROXY_AUTHORIZATION, "proxy-authorization") \
	X(PROXY_CONNECTION, "proxy-connection") \
	X(RANGE, "range") \
	X(REFERER, "referer") \
	X(REPR_DIGEST, "repr-digest") \
	X(SET_COOKIE, "set-cookie") \
	X(SPREAD, "spread") \
	X(SURROGATE_KEY, "surrogate-key") \
	X(TE, "te") \
	X(TPOT_BODY_AGE, "tpot-body-age") \
	X(TPOT_CHECK, "tpot-check") \
	X(TPOT_DELTA, "tpot-delta") \
	X(TPOT_MEMBER, "tpot-member") \
	X(TPOT_SHARE, "tpot-share") \
	X(TPOT_SLOPPY, "tpot-sloppy") \
	X(TPOT_SPLICE, "tpot-splice") \
	X(TRAILER, "trailer") \
	X(TRANSFER_ENCODING, "transfer-encoding") \
	X(UPGRADE, "upgrade") \
	X(VARY, "vary") \
	X(VIA, "via") \
	X(X_FORWARDED_FOR, "x-forwarded-for") \
	X(X_FORWARDED_PROTO, "x-forwarded-proto")
/* clang-format on */

#define HTTP_NAME_ID(id, text) FIELD_##id,
enum http_name {
	FIELD_OTHER,
	HTTP_NAMES(HTTP_NAME_ID) FIELD_COUNT
};
#undef HTTP_NAME_ID

/* Sets of known fields are bit masks. */
#define FIELD(id) BIT(FIELD_##id)

/* These are about the bytes of one message, which may be only a range. */
#define HTTP_CONTENT_DIGESTS (FIELD(CONTENT_DIGEST) | FIELD(CONTENT_MD5))

enum http_method {
	METHOD_GET,
	METHOD_HEAD,
	METHOD_OPTIONS,
	METHOD_TRACE,
	METHOD_PUT,
	METHOD_DELETE,
	METHOD_POST,
	METHOD_PATCH,
	METHOD_CONNECT,
	METHOD_OTHER,
};

enum http_framing {
	FRAMING_NONE,
	FRAMING_LENGTH,
	FRAMING_CHUNKED,
	FRAMING_CLOSE,
};

enum http_error {
	HTTP_VALID,
	HTTP_MALFORMED,
	HTTP_AMBIGUOUS, /* where the body ends is open to dispute */
	HTTP_TOO_MANY_FIELDS,
	HTTP_TARGET_TOO_LONG,
	HTTP_BAD_VERSION,
	HTTP_BAD_CODING,
};

/* Positions are offsets into the head's text. */
struct http_field {
	uint16_t name;
	uint16_t name_len;
	uint16_t value;
	uint16_t value_len;
	uint8_t id; /* enum http_name */
	bool is_hop; /* for this connection only */
};

struct http_head {
	struct str text; /* borrowed */
	struct str method_name;
	struct str target;
	struct str reason;
	enum http_method method;
	unsigned int status;
	unsigned int minor; /* 0 or 1 */
	enum http_framing framing;
	uint64_t content_length; /* if that field is present */
	bool keep_alive;
	bool is_sloppy; /* see sloppy.h */
	uint64_t present;
	unsigned int count;
	struct http_field fields[HTTP_FIELDS_MAX];
};

enum http_sniff {
	SNIFF_HTTP, /* a request line with a method that we know */
	SNIFF_OTHER,
	SNIFF_UNSURE, /* so far it could be either */
};

/* What do the first bytes of a connection look like? */
enum http_sniff http_sniff(struct str data);

/*
 * Returns the length of the head at the start of @data, or 0 if it has not
 * ended yet. *@scanned, 0 for a new head, saves looking at a byte twice.
 */
size_t http_head_length(struct str data, uint32_t *scanned);

/*
 * Copies a response head, mending what RFC 9112 lets a proxy mend: bare line
 * feeds, folded lines, and blanks before a colon.
 */
void http_head_mend(struct buf *out, struct str text);

/* @text is one whole head. @method is that of the request that was answered. */
enum http_error http_parse_request(struct http_head *head, struct str text);
enum http_error http_parse_response(struct http_head *head, struct str text,
				    enum http_method method);

static inline bool http_method_is_safe(enum http_method method)
{
	return method <= METHOD_TRACE;
}

static inline bool http_method_is_idempotent(enum http_method method)
{
	return method <= METHOD_DELETE;
}

static inline bool http_is_token_char(char c)
{
	return ascii_is_alpha(c) || ascii_is_digit(c) ||
	       ascii_is_in(c, "-!#$%&'*+.^_`|~");
}

/* How many bytes at the start of @s are token characters. */
size_t http_token_length(struct str s);

#endif
