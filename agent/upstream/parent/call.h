/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A new connection to a parent proxy, with one request that has no body: a
 * CONNECT or a probe. Nothing past the answer's head is read.
 */
#ifndef TPOT_UPSTREAM_PARENT_CALL_H
#define TPOT_UPSTREAM_PARENT_CALL_H

#include "http/head.h"
#include "request/parents.h"

struct parent_call;

/* With an empty @request it only connects. Posts @task when it can get further. */
struct parent_call *parent_call_start(const struct addr_list *addrs,
				      struct str request, struct task *task);

/*
 * Returns 0 once it is done, and sets @answer if there was a request. Otherwise
 * -EINPROGRESS, -EPROTO if no answer came on the connection, or dial_take()'s error.
 */
int parent_call_step(struct parent_call *call, struct http_head *answer);

/* Once it is done: returns the socket, which is now the caller's. */
int parent_call_take(struct parent_call *call, union addr *peer);

/* NULL is allowed. */
void parent_call_free(struct parent_call *call);

/* What that error of a step shows. PARENT_UNTRIED means that the fault is ours. */
enum parent_state parent_call_blame(int error);

#endif
