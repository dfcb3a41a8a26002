/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the answer to a check shows: which body, and how much of it. No I/O. */
#ifndef TPOT_HTTP_IDENTITY_H
#define TPOT_HTTP_IDENTITY_H

#include "http/head.h"
#include "http/range.h"

/* Does it name its body, by a strong ETag or a digest? */
bool http_names_body(const struct http_head *response);

/* Do the two name the same body, with nothing that says otherwise? */
bool http_name_same_body(const struct http_head *response,
			 const struct http_head *stored);

/*
 * Finds the bytes that @request would be sent of @stored, which has @length.
 * False unless that is just what it asks for: the whole, or its one range.
 */
bool http_find_asked_range(const struct http_head *request,
			   const struct http_head *stored, uint64_t length,
			   struct http_range *range);

/* Does the origin's @response grant @request all that it would get of @stored? */
bool http_approves(const struct http_head *response,
		   const struct http_head *request,
		   const struct http_head *stored, uint64_t length);

#endif
