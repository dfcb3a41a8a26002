/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Pipelined requests for ranges of one object, from one server. If that closes
 * the connection after sending some, it is asked for the rest on another.
 */
#ifndef TPOT_UPSTREAM_RANGE_CONN_H
#define TPOT_UPSTREAM_RANGE_CONN_H

#include "http/client.h"
#include "http/range.h"
#include "upstream/connector.h"

#define RANGE_CONN_DEPTH 4 /* requests that may be open */

enum range_event {
	RANGE_WAIT,
	RANGE_HEAD, /* in @head: a 206 with just what was asked for */
	RANGE_DATA, /* the next bytes, in the order in which they were asked for */
	RANGE_REFUSED,
	RANGE_MISMATCH, /* its object has another length */
	RANGE_FAILED,
};

struct range_conn {
	struct buf names; /* holds those of the connector's destination */
	struct buf request; /* without its Range and its last line */
	uint64_t length; /* of the object */
	struct http_range asked[RANGE_CONN_DEPTH];
	unsigned int asks;
	unsigned int sent; /* how many of them this connection has been sent */
	struct connector connector;
	struct link *link;
	bool has_delivered; /* on this connection */
	int64_t last_progress;
	int64_t sent_at; /* the last request, by clock_boot() */
	struct buf out;
	struct response_reader reader;
	struct http_head head;
};

/* @request is a whole head. @task is run whenever it can get further. */
struct range_conn *range_conn_new(const struct destination *to,
				  struct str request, uint64_t length,
				  struct task *task);
/* NULL is allowed. */
void range_conn_free(struct range_conn *conn);

void range_conn_ask(struct range_conn *conn, struct http_range range);
/* Takes back all that it was asked for. */
void range_conn_cancel(struct range_conn *conn);
/* @data lasts until the next call. */
enum range_event range_conn_next(struct range_conn *conn, struct str *data);

#endif
