/* SPDX-License-Identifier: GPL-2.0-or-later */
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
 * Would it match but for Accept-Encoding, of which clients have many spellings?
 * If so, http_coding_suits() says whether the response will do.
 */
bool http_selector_nearly_matches(struct str selector,
				  const struct http_head *request);
bool http_coding_suits(struct str selector, const struct http_head *response,
		       const struct http_head *request);

/* Adds the Accept-Encoding that @selector has. False if it is not about that. */
bool http_put_selecting_codings(struct buf *out, struct str selector);

/*
 * Adds the request fields that would match @selector. Returns false if one is
 * not about content negotiation, and so might be a user's own.
 */
bool http_put_selecting_fields(struct buf *out, struct str selector);

#endif
