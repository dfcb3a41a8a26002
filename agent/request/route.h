/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Decides, by how a request came, whether it is served and what its target is. */
#ifndef TPOT_REQUEST_ROUTE_H
#define TPOT_REQUEST_ROUTE_H

#include "request/request.h" /* export */

/* Works out its URL, key and origin, or says why it is refused. */
enum failure_kind request_route(struct request *request,
				const struct conn_info *info);

/* Do we open its host, for clients or as other agents' parent? */
bool request_host_is_opened(const struct request *request);

/* Does it name another host than its TLS connection is for? It need not be routed. */
bool request_is_misdirected(const struct request *request,
			    const struct conn_info *info);

/*
 * The same as request_route() for a GET or HEAD from a peer, which has said where it is going. With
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

#endif
