/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Pipelined requests for ranges of one object, from one server. If that closes
 * the connection after doing some good, it is asked for the rest on another.
 */
#ifndef TPOT_PEERS_BLOCKS_LANE_H
#define TPOT_PEERS_BLOCKS_LANE_H

#include "http/client.h"
#include "http/range.h"
#include "peers/blocks/plan.h"
#include "upstream/connector.h"

enum lane_event {
	LANE_WAIT,
	LANE_HEAD, /* in @head: a 206 with just what was asked for */
	LANE_DATA, /* the next bytes, in the order in which they were asked for */
	LANE_REFUSED,
	LANE_MISMATCH, /* its object has another length */
	LANE_FAILED,
};

struct lane {
	struct destination to;
	struct buf name; /* holds that of @to */
	struct buf request; /* without its Range and its last line */
	uint64_t length; /* of the object */
	struct task *task;
	struct http_range asked[PLAN_DEPTH];
	unsigned int asks;
	unsigned int sent; /* how many of them this connection has been sent */
	struct connector connector;
	struct link *link;
	bool is_connecting;
	bool has_done_good; /* on this connection */
	int64_t last_progress;
	int64_t sent_at; /* the last request, by clock_boot() */
	struct buf out;
	struct response_reader reader;
	struct http_head head;
};

/* @request is a whole head. @task is run whenever the lane can get further. */
struct lane *lane_new(const struct destination *to, struct str request,
		      uint64_t length, struct task *task);
/* NULL is allowed. */
void lane_free(struct lane *lane);

void lane_ask(struct lane *lane, struct http_range range);
/* Takes back all that it was asked for. */
void lane_cancel(struct lane *lane);
/* @data lasts until the next call. */
enum lane_event lane_next(struct lane *lane, struct str *data);

#endif
