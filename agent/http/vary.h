/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Vary (RFC 9111 section 4.1). A selector records what one request said in the
 * fields that its response varies on: a line of "name" or "name:value" each.
 */
#ifndef TPOT_HTTP_VARY_H
#define TPOT_HTTP_VARY_H

#include "http/head.h"

void http_put_selector(struct buf *out, const struct http_head *response,
		       const struct http_head *request);

/* Adds the selector of @request for the fields that @selector is about. */
void http_put_selector_like(struct buf *out, struct str selector,
			    const struct http_head *request);

bool http_selector_matches(struct str selector,
			   const struct http_head *request);

/*
 * Adds the request fields that would match @selector. Returns false if one is
 * not about content negotiation, and so might be a user's own.
 */
bool http_put_selecting_fields(struct buf *out, struct str selector);

#endif
