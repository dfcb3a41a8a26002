/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What is said to a parent proxy, and what its answers mean. No I/O. */
#ifndef TPOT_UPSTREAM_PARENT_REQUEST_H
#define TPOT_UPSTREAM_PARENT_REQUEST_H

#include "request/request.h"

/* A Squid with ignore-reload obeys only the second of these. */
#define PARENT_NO_CACHE "Cache-Control: no-cache, min-fresh=2147483647\r\n"

/* Lets @to, which is @request's origin, be reached through a parent if it may. */
void parent_allow(struct destination *to, const struct request *request);

/* Adds the CONNECT for @to. */
void parent_put_connect(struct buf *out, const struct destination *to);

/*
 * Makes the head at the start of @out, which is for the origin, one for a proxy.
 * Returns whether it then has our login.
 */
bool parent_readdress(struct buf *out, const struct request *request);

/*
 * Squid's error pages may quote the request, with our login. If @answer is one,
 * this adds a response to give in its place.
 */
bool parent_put_safe_error(struct buf *head, struct buf *body,
			   const struct http_head *answer);

/* Has an agent said that it has no room for the request? */
bool parent_is_overloaded(const struct http_head *answer);

/* For an answer to CONNECT that is no success. */
enum failure_kind parent_read_denial(const struct http_head *answer);

#endif
