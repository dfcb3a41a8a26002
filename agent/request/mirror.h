/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The proxy's port as a mirror of the profiles' hosts. A request for /HOST/PATH
 * becomes a proxy's request for that URL, and so shares its copies.
 *
 * A client takes the whole mirror for one origin, and sends its credentials to
 * all of it. So a link to another host gets a mark, /_/HOST/PATH, under which
 * they are dropped. So they are for a host that its profile calls public.
 */
#ifndef TPOT_REQUEST_MIRROR_H
#define TPOT_REQUEST_MIRROR_H

#include "request/request.h" /* export */

/* A longer one in a body is left as it is. */
#define MIRROR_LINK_MAX (8 * KIB)

/*
 * If @request is for the mirror, gives it the head that a proxy would have been
 * sent, and fills in @request->mirror. Any other is left alone.
 */
enum failure_kind mirror_translate(struct request *request,
				   const struct conn_info *info);

/*
 * Adds @link, from the answer to @request, as its client is to see it. What the
 * mirror does not serve leads to its own host.
 */
void mirror_put_link(struct buf *out, const struct request *request,
		     struct str link);

/* Does @link lead to another host, which its client would take for the same? */
bool mirror_hides_host(const struct request *request, struct str link);

/*
 * Moves JSON or HTML from @in to @out, and does that to each link in double
 * quotes. Unless this @is_last of it, what may be the start of one stays in @in.
 */
void mirror_put_text(struct buf *out, const struct request *request,
		     struct buf *in, bool is_last);

/* Can a client of the mirror ask for @url? */
bool mirror_serves(const struct http_url *url);

#endif
