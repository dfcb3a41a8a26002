/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the cluster's files share. */
#ifndef TPOT_PEERS_CLUSTER_CLUSTER_H
#define TPOT_PEERS_CLUSTER_CLUSTER_H

#include "io/udp.h"
#include "peers/cluster/message.h" /* export */
#include "peers/cluster/rank.h" /* export */
#include "proxy/txn.h"
#include "request/settings.h"

/* endpoint.c: this member's socket, key and clock. Any thread may use them. */
struct endpoint {
	union addr addr;
	struct udp udp;
	struct cluster_key key;
	uint64_t boot;
	atomic_bool is_serving;
};

extern struct endpoint endpoint;

/* Logs why it failed, if it did. */
bool endpoint_open(const struct config_cluster *config);
void endpoint_close(void);

/* Fills in what @datagram says of this member. */
void endpoint_send(const union addr *to, struct datagram datagram);
/* Is @echo a reading of our clock, of at most @ms ago? */
bool endpoint_is_recent(struct timestamp echo, unsigned int ms);

/*
 * members.c: the members, and which of them are up. The peers' thread pings
 * them.
 */
struct member {
	union addr addr;
	uint32_t hash;
	unsigned int weight;
	bool is_self;
	bool is_heard; /* within the timeout */
	bool is_up; /* and it serves, and has missed no removal */
	bool is_suspect; /* a connection to it has failed since it was heard */
	bool has_identity;
	struct timestamp timestamp; /* the last that it told us */
	union addr proxy;
};

struct member_list {
	size_t count;
	struct member members[CONFIG_MEMBERS_MAX];
};

/* For the peers' thread. */
void members_begin(void);
void members_end(void);
void members_set_serving(bool is_serving);

/* Any thread may call the rest. */
void members_copy(struct member_list *list);
/*
 * Copies the @count members that score highest for the request's key, of those
 * that are up and may have its object. Returns how many.
 */
size_t members_rank(const struct request *request, struct member *best,
		    size_t count);
/* Is there a member at that address, or with @any_port on that host? */
bool members_find(const union addr *addr, bool any_port, struct member *member);
/* It is not to be used until it is next heard from. */
void members_suspect(const union addr *addr);
/* TLS with it has failed, so for a while it is not asked on behalf of @audience. */
void members_exclude(const struct member *member, uint64_t audience);

/* It changes whenever second copies may have been lost, or belong elsewhere. */
uint32_t members_generation(void);

/*
 * backlog.c: the removals made here that some member has yet to confirm. One
 * that has missed more than there is room for is told to purge everything. A
 * journal carries them over a restart.
 */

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
void backlog_begin(void (*on_news)(struct task *task));
void backlog_finish(void);
/* How far back it goes. Earlier removals were lost with the journal. Never 0. */
uint64_t backlog_age_ms(void);

/* Where a member had got to before a restart. A new one lacks them all. */
struct backlog_cursor backlog_cursor_of(const struct member *member);
void backlog_acknowledge(struct backlog_cursor *cursor, uint64_t seq);
/* Sends what is due, and settles the receipts that it can. */
void backlog_review(const struct backlog_reader *readers, size_t count);

/*
 * remover.c: applies other members' removals, on a thread that may wait for the
 * disk.
 */
bool remover_start(void);
void remover_stop(void);

/* Acknowledges @datagram once its removals would outlast a crash. */
void remover_post(const struct datagram *datagram, const union addr *from);

/* copies.c: a hit at the primary has the secondary fetch the object too. */

/* At the primary, for each hit. */
void copies_consider(struct request *request, const struct object *object);
/* At the secondary: the first step of an order. */
enum step copies_take_order(struct txn *txn);

/* pac.c: the PAC file, which sends a browser straight to each URL's primary. */
bool pac_put_page(struct str path, struct buf *out, const char **type);

#endif
