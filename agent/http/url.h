/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * URLs. Only the scheme, the host's case and the default port are
 * normalised: origins may tell any two spellings of a path apart.
 */
#ifndef TPOT_HTTP_URL_H
#define TPOT_HTTP_URL_H

#include "base/buf.h"

#define HTTP_PORT 80
#define HTTPS_PORT 443

enum http_scheme {
	SCHEME_HTTP,
	SCHEME_HTTPS,
};

/* All of it is borrowed from the text that was parsed. */
struct http_url {
	enum http_scheme scheme;
	struct str authority; /* as it was written */
	struct str host; /* an IPv6 address without its brackets */
	struct str path; /* with the query; may lack the leading slash */
	uint16_t port;
	bool has_port;
};

/* Takes "scheme://" off @text, in either case. False if it is not one of ours. */
bool http_take_scheme(struct str *text, enum http_scheme *scheme);

/* Reads "host" or "host:port", for @url->scheme. Leaves @url->path alone. */
bool http_authority_parse(struct str text, struct http_url *url);

/* Reads "scheme://authority/path?query", dropping any fragment. */
bool http_url_parse(struct str text, struct http_url *url);

/* What lies between any scheme of @text and the next slash. It checks nothing. */
struct str http_authority_of(struct str text);

/* Adds "scheme://host" and any port, and then the path, in their normal form. */
void http_put_origin(struct buf *out, const struct http_url *url);
void http_put_path(struct buf *out, const struct http_url *url);

/*
 * Adds the path with its %XX escapes undone. It may then hold any byte. A "?"
 * before the query stays "%3F", or nothing would tell where the query begins.
 */
void http_put_decoded_path(struct buf *out, const struct http_url *url);

/* Adds the decoded path that names @file. */
void http_put_file_path(struct buf *out, struct str file);

/*
 * Adds the name that a decoded @path shares with every spelling that some server
 * takes for the same resource: in lower case, with "//", "." and ".." resolved,
 * and with no ";" parameters or query. It is at most one byte longer than @path.
 */
void http_put_wide_path(struct buf *out, struct str path);
/*
 * The same for a prefix, to compare with wide paths. Returns false if it went on
 * into a query, so that it names one wide path and not all that start with it.
 */
bool http_put_wide_prefix(struct buf *out, struct str prefix);
/* The wide path, if @path only has to lose its query for that; else nothing. */
struct str http_plain_wide_path(struct str path);

/* Adds a decoded path in the spelling that has the fewest escapes. */
void http_put_encoded_path(struct buf *out, struct str path);

/*
 * Resolves @reference, such as a Location, against @base. Adds the path of the
 * result and returns true if it has the same host, and the same port or, like
 * @base, its scheme's usual one.
 */
bool http_put_resolved_path(struct buf *out, const struct http_url *base,
			    struct str reference);

#endif
