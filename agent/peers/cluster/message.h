/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What members say to each other: docs/internals/peers-wire.md. No I/O, and no
 * clock.
 */
#ifndef TPOT_PEERS_CLUSTER_MESSAGE_H
#define TPOT_PEERS_CLUSTER_MESSAGE_H

#include "io/wire.h"
#include "removal/removals.h"
#include "request/settings.h"

struct cluster_key {
	unsigned char bytes[32];
};

/* A reading of one process's clock. Echoing it shows that a message is new. */
struct timestamp {
	uint64_t boot; /* random */
	uint64_t ticks;
};

enum datagram_kind {
	DATAGRAM_PING,
	DATAGRAM_PONG,
	DATAGRAM_REMOVALS,
	DATAGRAM_ACK,
};

/* How the receiver stands with the sender's removals. */
enum sync_state {
	SYNC_UNKNOWN,
	SYNC_CURRENT, /* it lacks none, and the next will wait for it */
	SYNC_BEHIND,
};

struct datagram {
	enum datagram_kind kind;
	bool is_serving;
	bool has_identity; /* so it may be asked for https objects */
	enum sync_state sync;
	struct timestamp now;
	struct timestamp echo;
	union addr
		proxy; /* the sender's forward proxy; no family if it has none */
	/*
	 * Of the last of @removals, or of the last applied. In a ping or pong,
	 * the sender's backlog_age_ms(), or 0.
	 */
	uint64_t seq;
	struct str removals;
};

/* @sender is the address that it is sent from. */
void datagram_put(struct buf *out, const struct datagram *datagram,
		  const union addr *sender, const struct cluster_key *key);
bool datagram_parse(struct datagram *datagram, struct str bytes,
		    const union addr *sender, const struct cluster_key *key);

/* A purge of the empty tag says that the sender has lost track of some. */
void removal_put(struct buf *out, const struct removal *removal);
/*
 * Adds it encrypted, as the scope of a purge of everything. A member that can't
 * decrypt it then removes too much, and never too little.
 */
void removal_put_sealed(struct buf *out, const struct removal *removal,
			const struct cluster_key *key);
/*
 * Returns false at the end, or at one that is malformed. One that was sealed
 * borrows from @room, which it empties first.
 */
bool removal_take(struct wire *in, struct removal *removal, struct buf *room,
		  const struct cluster_key *key);

/* What a request is for: its tag. A ticket carries the number. */
enum purpose {
	FOR_CLIENT,
	FOR_MEMBER, /* on its client's behalf */
	FOR_ORDER, /* it tells the secondary to take a copy */
	FOR_COPY, /* at the secondary, which does */
	FOR_COPIER, /* at the primary, where that arrives */
};

/* The value of a Tpot-Member field, which admits one request. */
struct ticket {
	struct timestamp echo;
	enum purpose purpose;
	bool may_be_local;
	bool is_confirmed; /* @dialled is what the DNS gives for the host */
	union addr dialled;
	struct str site;
};

/* @head is all of the request that comes before that field, which is its last. */
void ticket_put(struct buf *out, const struct ticket *ticket, struct str head,
		const struct cluster_key *key);
/* The ticket borrows from @bytes. */
bool ticket_parse(struct ticket *ticket, struct buf *bytes, struct str text,
		  struct str head, const struct cluster_key *key);

#endif
