/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A trip upstream on the cache's behalf: a miss, or a validation. It is started
 * by one request, its leader, but outlives it for as long as others gain by it.
 */
#ifndef TPOT_CACHE_FETCH_H
#define TPOT_CACHE_FETCH_H

#include "cache/lock.h"
#include "upstream/upstream.h"

enum answer {
	ANSWER_PENDING,
	ANSWER_OBJECT, /* the first of @record */
	ANSWER_UPSTREAM, /* not for the cache: pass on what @upstream has */
	ANSWER_ASK_AS_IS, /* it fits what we asked, not what the client did */
	ANSWER_LOOK_AGAIN, /* another's answer has come first, and will do */
	ANSWER_FETCH_ANEW, /* a 304 that did not show the copy to be the client's */
	ANSWER_CHECK_BY_GET, /* a HEAD was refused, perhaps for being one */
	ANSWER_FAILED,
};

/* The leader sets the first three. What it is answered with is its to free. */
struct leader {
	struct task *task;
	struct fill_reader *reader; /* is attached to the body as it starts */
	void (*take_interim)(struct leader *leader,
			     const struct http_head *head);
	struct fetch *fetch; /* until it is answered */
	enum answer answer;
	unsigned int status;
	bool is_stored;
	bool is_duplicate; /* its body was dropped for one that another brings */
	struct blob *record;
	struct buf own_fields; /* whole lines that are for its client alone */
	struct upstream *upstream;
	struct failure failure;
};

/* How a fetch with no leader has gone. Its maker sets @task, and zeroes the rest. */
struct fetch_report {
	struct task *task; /* is posted when it has ended */
	bool has_ended;
	unsigned int status; /* 0 if no response came, or its body broke off */
	bool is_stored; /* a new body is, all of it */
	bool is_unchanged;
};

struct fetch_order {
	struct request *request; /* a GET, or a HEAD of something stored */
	struct blob *record; /* that was looked at; may be NULL */
	struct match match;
	struct body_name sought; /* that the leader or its child has; or zeroes */
	bool is_private; /* it neither waits for others nor has them wait */
	bool is_anew; /* it does not validate what is stored */
	bool checks_by_get;
	struct fetch_report *report; /* may be NULL; must outlast the fetch */
};

/* With @leader and @waiter NULL, it is a validation in the background. */
enum lock_result fetch_start(const struct fetch_order *order,
			     struct leader *leader, struct waiter *waiter);

/* The leader is going away. */
void fetch_abandon(struct leader *leader);

#endif
