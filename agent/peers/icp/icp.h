/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What ICP's files share. */
#ifndef TPOT_PEERS_ICP_ICP_H
#define TPOT_PEERS_ICP_ICP_H

#include "base/buf.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/udp.h"
#include "peers/peers.h"

/* message.c: ICP version 2 (RFC 2186). */
#define ICP_MESSAGE_MAX 16384
/* Longer URLs are not asked about: Squid takes no more. */
#define ICP_URL_MAX 4096

enum icp_opcode {
	ICP_QUERY = 1,
	ICP_HIT = 2,
	ICP_MISS = 3,
	ICP_ERR = 4,
	ICP_MISS_NOFETCH = 21,
	ICP_DENIED = 22,
};

struct icp_message {
	enum icp_opcode opcode;
	uint32_t number;
	struct str url;
};

void icp_put(struct buf *out, const struct icp_message *message);
/* Returns false for any other opcode too. */
bool icp_parse(struct icp_message *message, struct str bytes);

/* siblings.c: the siblings, and the queries that are open to them. */
#define SIBLING_PENDING (-2)
#define SIBLING_NONE (-1)

/* Logs why it failed, if it did. */
bool siblings_start(void);
void siblings_stop(void);
/* On the peers' thread. */
void siblings_begin(void);
void siblings_end(void);

/*
 * Any thread may call the rest. Returns the query's number, or 0 if there is no
 * reply to wait for. Otherwise @task is posted when the outcome is known.
 */
uint32_t siblings_ask(struct str url, struct task *task);
/* The index in the config of the first to claim a hit, or one of the above. */
int siblings_outcome(uint32_t number);
/* The task will not be posted any more. Both take 0, for no query. */
void siblings_forget(uint32_t number);

void siblings_note_false_hit(int sibling);
/* How long an origin took over the head of a miss. */
void siblings_note_origin(int64_t ns);
void siblings_report(peer_gauge_fn *tell, const void *arg);

/* answer.c: answers siblings' queries, on the peers' thread. */
void icp_answer(const struct udp *udp, const struct icp_message *query,
		const union addr *from);

#endif
