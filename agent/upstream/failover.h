/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * An intercepted client believes that it has connected, so it never tries its
 * origin's other addresses. Nor may we for it: the router has approved only the
 * one that it dialled. So a dead address whose name has a live one is left alone
 * for a while, and the client's next try goes as it would without us. So is one
 * that has never answered us: a firewall may stop this host and not its clients.
 * Any other is still taken, since the cache may have an answer.
 */
#ifndef TPOT_UPSTREAM_FAILOVER_H
#define TPOT_UPSTREAM_FAILOVER_H

#include "request/request.h"

#define FAILOVER_ADDRESSES_MAX 64

/* On a worker: @request's address has answered, or could not be connected to. */
void failover_note_answer(const struct request *request);
void failover_note_failure(const struct request *request);
/* The same for a connection that was to be relayed unread. */
void failover_note_relay_failure(const union addr *addr);

/* From now on, posts @task when an address is added. It may be NULL. */
void failover_notify(struct task *task);

/* Has the list changed since the last call? */
bool failover_take_news(void);

/* Gives up to @room of the addresses to leave alone, and returns how many. */
size_t failover_list(struct tpot_prefix *list, size_t room);

#endif
