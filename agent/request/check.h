/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Requests under a rule with "check": the names that they are kept and shown
 * under, which hold no secret, and the field that passes the rule upstream.
 */
#ifndef TPOT_REQUEST_CHECK_H
#define TPOT_REQUEST_CHECK_H

#include "config/config.h"
#include "http/head.h"
#include "http/url.h"

/* Makes @rule check as a child's Tpot-Check in @request says, if it has one. */
void check_adopt(struct config_rule *rule, const struct http_head *request);

/* Adds the whole field. */
void check_put_field(struct buf *out, const struct config_rule *rule);

/* Adds @url's path, with hashes for its secret segment and any query in the key. */
void check_put_path(struct buf *out, const struct http_url *url,
		    const struct config_rule *rule);

/* Adds what tells apart the answers for a query that the key drops. */
void check_put_dropped_query(struct buf *out, const struct http_url *url,
			     const struct http_head *request);

#endif
