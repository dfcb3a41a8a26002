/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Rewrites the URLs by which a backend names itself into the site's, as nginx's
 * proxy_redirect does. That happens before the response is stored, and suits all
 * who get it later, because a key has the scheme, host and port that they used.
 */
#ifndef TPOT_REQUEST_REDIRECT_H
#define TPOT_REQUEST_REDIRECT_H

#include "request/request.h"

/*
 * Edits Location, Content-Location and Refresh in @head, whose text is all of
 * @text. It has come from the request's backend, at the address @peer.
 */
void redirect_rewrite(struct http_head *head, struct buf *text,
		      const struct request *request, const union addr *peer);

#endif
