/* SPDX-License-Identifier: GPL-2.0-or-later */
/* How a client has come to us. */
#ifndef TPOT_REQUEST_CONN_INFO_H
#define TPOT_REQUEST_CONN_INFO_H

#include "request/settings.h" /* export */
#include "request/uncached.h" /* export */

/* The one https host that a connection is for. It is one block from malloc(). */
struct https_info {
	uint64_t client_id; /* if it was given a leaf: see splices.h; else 0 */
	uint64_t origin_id; /* see destination_id(); 0 unless it is transparent */
	uint16_t port;
	bool is_open; /* false after CONNECT, until we take part in its TLS */
	bool is_agent; /* it came by tpot/1, and so with a fleet's certificate */
	bool is_peer; /* and that agent may decrypt @name, or be a parent for it */
	struct str name; /* in lower case; empty if a site's client gave none */
	struct str via; /* the members of its CONNECT's, each followed by ", " */
	char text[];
};

/* A connection's two ends. @local is only set for interception. */
struct conn_info {
	const struct listener *listener;
	union addr peer;
	union addr local;
	struct https_info *https; /* NULL if its requests may be for any host */
	enum uncached why_spliced; /* if its hello was looked at, and left */
	bool is_multiplexed; /* so no stream can have its bytes to itself */
};

struct https_info *https_info_new(struct str name, uint16_t port,
				  struct str via);

/* Does its client take us for the origin, by interception or after CONNECT? */
static inline bool conn_info_is_transparent(const struct conn_info *info)
{
	return info->listener->mode == MODE_INTERCEPT ||
	       (info->https && info->listener->mode == MODE_PROXY);
}

/* Is what we can't understand to be relayed, and not refused? */
static inline bool conn_info_may_relay(const struct conn_info *info)
{
	return conn_info_is_transparent(info) && !info->is_multiplexed;
}

/* Would it be relayed, if only its client asked again over HTTP/1.1? */
static inline bool conn_info_http1_may_relay(const struct conn_info *info)
{
	return conn_info_is_transparent(info) && info->is_multiplexed;
}

#endif
