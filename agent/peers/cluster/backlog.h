/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The removals made here that some member has yet to confirm. One that has
 * missed more than there is room for is told to purge everything. A journal
 * carries them over a restart.
 */
#ifndef TPOT_PEERS_CLUSTER_BACKLOG_H
#define TPOT_PEERS_CLUSTER_BACKLOG_H

#include "peers/cluster/members.h"

/* How far one member has got. */
struct backlog_cursor {
	uint64_t confirmed;
	uint64_t sent;
	int64_t sent_at;
	bool is_late; /* it lacks one that was not waited for */
	bool is_new; /* to the list, so it validates its copies and keeps them */
};

struct backlog_reader {
	const struct member *member;
	struct backlog_cursor *cursor;
};

/* Any thread may call this one. */
void backlog_add(const struct removal *removal, struct receipt *receipt);

/* @on_news is to call backlog_review(). */
void backlog_begin(void (*on_news)(void));
void backlog_finish(void);
/* How far back it goes. Earlier removals were lost with the journal. Never 0. */
uint64_t backlog_age_ms(void);

/* Where a member had got to before a restart. A new one lacks them all. */
struct backlog_cursor backlog_cursor_of(const struct member *member);
void backlog_acknowledge(struct backlog_cursor *cursor, uint64_t seq);
/* Sends what is due, and settles the receipts that it can. */
void backlog_review(const struct backlog_reader *readers, size_t count);

#endif
