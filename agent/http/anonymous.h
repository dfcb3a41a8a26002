/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the fields of a request or a response say of who is asking. */
#ifndef TPOT_HTTP_ANONYMOUS_H
#define TPOT_HTTP_ANONYMOUS_H

#include "http/head.h"

/*
 * Does it have no credentials, no cookies and no field that we don't know? We
 * also know the @count names in @more.
 */
bool http_is_anonymous(const struct http_head *request, char *const *more,
		       size_t count);
/* Is its field number @i none of those? */
bool http_field_is_anonymous(const struct http_head *request, unsigned int i);

/*
 * Adds what proxies on the way have said of an anonymous request's sender, such
 * as its address. Requests for which this is the same look alike to an origin.
 * @address, unless it is empty, is to be the last member of X-Forwarded-For.
 */
void http_put_sender(struct buf *out, const struct http_head *request,
		     struct str address);

/* Is the response's field number @i known to be the same for every user? */
bool http_is_impersonal(const struct http_head *response, unsigned int i);

#endif
