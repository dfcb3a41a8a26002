/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The connection to one parent or child. Replicas go in pieces, behind every
 * other frame. For the spread thread, unless it says otherwise.
 */
#ifndef TPOT_CHANNEL_CHANNEL_H
#define TPOT_CHANNEL_CHANNEL_H

#include "channel/replica.h"
#include "channel/sites.h"
#include "io/conn.h"
#include "io/deadline.h"
#include "spread/frame.h"

/*
 * What the children on one host hold, so that it can't crowd out the others. A
 * host is an IPv4 address or an IPv6 /64. Many agents may be behind one, so it
 * may have most of anything, but never all.
 */
struct quota {
	struct spread_quota spread;
	atomic_uint conns;
	atomic_int_fast64_t refused_until; /* a child was turned away lately */
	unsigned int sites; /* that were made for it */
	size_t backlog;
};

struct channel {
	struct list link;
	struct channel_site *site;
	struct spread_channel *spread; /* NULL while it lingers */
	struct conn conn;
	struct task flush;
	struct deadline linger;
	union addr peer;
	struct quota *quota;
	struct buf in;
	struct buf out;
	size_t backlog; /* what has been counted of @out */
	struct buf renewal; /* the last that went over it; see renewal.h */
	bool is_child;
	bool is_broken;

	/* To a parent. */
	struct buf replica; /* as far as it has come */
	size_t replica_len; /* that length, even if it is not being kept */
	struct membership *membership; /* of its multicast group; or NULL */

	/* To a child. */
	struct list replicas;
	size_t replica_backlog;
	struct {
		struct list link; /* in our multicast group, if there is one */
		uint64_t stream; /* of the replicas that it may have */
		bool hears;
		/* A bit for each of the last deliveries. */
		uint64_t awaits;
		uint64_t may_repair;
	} member;
	bool may_get_local;
	struct buf via; /* see struct partition */
	struct str origin; /* that it asked for */
	char text[];
};

/* Notes that one of its children found no room. */
void quota_refuse(struct quota *quota);

/* It lasts for ever. As in SFQ, two hosts share one if their hashes collide. */
struct quota *quota_of(const union addr *peer);

/* @closing is told of each channel before it is freed. */
void channel_thread_start(void (*closing)(struct channel *channel));
void channel_thread_stop(void);

/* Would a child at @peer be taken? Any thread may ask. */
bool channel_has_room(const union addr *peer);

/* Takes @conn, which is detached. Returns NULL if there is no room for it. */
struct channel *channel_start_child(struct channel_site *site,
				    const struct conn *conn, struct str unsent,
				    const union addr *peer,
				    const struct partition *partition);
/* Takes @conn, which is detached, and what has been read from it. */
void channel_start_parent(struct channel_site *site, const struct conn *conn,
			  const union addr *peer, struct buf *in);
/* Closes it soon, and logs that the peer has done what @why says. */
void channel_cut(struct channel *channel, const char *why);
/* Frees it now. If it led to a parent, every copy of the site is validated. */
void channel_distrust(struct channel *channel);
/* Frees it now, without telling the node. */
void channel_drop(struct channel *channel);

/* The node's ops. */
void channel_send_bytes(void *channel, struct str bytes);
void channel_end(void *channel, enum spread_end why);

void channel_send_frame(struct channel *channel, const struct frame *frame);
/*
 * Sends a replica; or with a @serial, the rest of that multicast one. It is
 * dropped if the child is too far behind.
 */
void channel_send_replica(struct channel *channel, struct shared_buf *buf,
			  uint64_t serial);

#endif
