/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One agent's part in one site's tree of subscriptions. It does no I/O and reads
 * no clock: its host brings it bytes and the time, in nanoseconds, and does what
 * it asks. One thread calls all of these but the two that say otherwise.
 */
#ifndef TPOT_SPREAD_NODE_H
#define TPOT_SPREAD_NODE_H

#include "spread/cost.h"
#include "spread/stamp.h"
#include "spread/volumes.h"

#define SPREAD_TICK_MS 50
#define SPREAD_HOPS_MAX 16
#define SPREAD_CHILDREN_MAX 10000
#define SPREAD_LEASE_MIN_MS 200
#define SPREAD_LEASE_MAX_MS 3600000

struct frame;
struct spread_node;
struct spread_channel;

enum spread_end {
	END_GOODBYE,
	END_MALFORMED,
	END_SILENT,
	END_SLOW,
	END_FLOOD,
	END_NEW_EPOCH,
	END_TOO_DEEP,
	END_NO_LEASE, /* we got none, and so could not welcome the child */
};

/* What the children at one address hold, of all nodes. It starts as zeroes. */
struct spread_quota {
	unsigned int children;
	size_t subscriptions;
	size_t tickets;
};

/* None of these may call the node back. */
struct spread_ops {
	void (*send)(void *conn, struct str bytes);
	/* Its channel is gone. What has been sent should still go out. */
	void (*close)(void *conn, enum spread_end why);
	/* Answer with spread_add_parent() or spread_dial_failed(). */
	void (*dial)(void *host);
	/* The parent has sent part of a replica. */
	void (*piece)(void *conn, struct str bytes, bool is_last);
	/* The change that was published with @waiter has taken effect. */
	void (*settled)(void *waiter);
	/* Optional: chooses in place of the node, for a simulation to compare. */
	enum mechanism (*dictate)(void *host, uint64_t id);

	/* Optional: must that child not learn which prefixes and tags change? */
	bool (*is_overheard)(void *conn);

	/* Optional, for multicast. Is that child known to hear the group? */
	bool (*hears)(void *conn);
	/* Is it cheaper than telling so many of those one by one? */
	bool (*cast_pays)(void *host, unsigned int subscribers);
	/* For each child's spread_receive_cast(); in any order, or not at all. */
	void (*cast)(void *host, struct str frame);
	/* An optional frame that is not the node's. */
	void (*other)(void *conn, const struct frame *frame);

	/* Optional: that child's, which must outlive it. Else it has its own. */
	struct spread_quota *(*quota)(void *conn);
};

/* What all of a host's nodes have in common. */
struct spread_setup {
	const struct spread_ops *ops;
	enum mechanism mechanism;
	bool is_for_latency;
	int64_t reopen; /* how often to look for a nearer parent */
	uint64_t salt; /* random and secret, so that no peer can make ids collide */
	size_t limit; /* of entries and children's subscriptions together */

	/* The nodes keep these. */
	size_t used;
	size_t tickets;
	size_t acks;
	size_t children;
	/* What nodes other than roots have allocated, and keep until they go. */
	size_t slots;
	size_t volume_tables;
};

/* @name is random, and not 0. It is also the epoch, if the node is a root. */
struct spread_node *spread_new(struct spread_setup *setup, void *host,
			       uint64_t name, int64_t now);
/* No wait ends before @grace has passed, for leases from an earlier epoch. */
void spread_make_root(struct spread_node *node, int64_t lease, int64_t grace);
/* The same for leases that another node has granted, which last @until. */
void spread_extend_grace(struct spread_node *node, int64_t until);
/* Calls none of the ops. */
void spread_free(struct spread_node *node);
/* Every SPREAD_TICK_MS, which is how late a wait may end. */
void spread_tick(struct spread_node *node, int64_t now);

/*
 * Says goodbye, once the children have given their leases back. A root stops
 * granting and covering at once, since its successor may start from now on.
 */
void spread_leave(struct spread_node *node, int64_t now);
bool spread_has_left(const struct spread_node *node);
/* When the last lease that it has granted ends. */
int64_t spread_promised(const struct spread_node *node);
/* Is there a change that has yet to take effect? */
bool spread_is_waiting(const struct spread_node *node);
/*
 * A root stops granting and covering, and asks for its leases back. @waiter is
 * settled once none is left, of this epoch or an earlier one.
 */
void spread_recall(struct spread_node *node, void *waiter, int64_t now);
/* At a root: no lease from an earlier epoch is left. */
void spread_end_grace(struct spread_node *node, int64_t now);
/* Does it have no objects and no children? */
bool spread_is_idle(const struct spread_node *node);

/* Both return NULL if the connection is not wanted. */
struct spread_channel *spread_add_parent(struct spread_node *node, void *conn,
					 int64_t now);
struct spread_channel *spread_add_child(struct spread_node *node, void *conn,
					int64_t now);
void spread_dial_failed(struct spread_node *node, int64_t now);
/* There may be a new way upstream, so it dials without its usual pause. */
void spread_dial_soon(struct spread_node *node);
/* Is it the channel to the parent that our leases come from? */
bool spread_is_current(const struct spread_channel *channel);
/* That parent no longer speaks for the site. Closes the channel to it. */
void spread_disown(struct spread_channel *channel, int64_t now);
/* Read @now after the bytes. Returns how many it took. */
size_t spread_receive(struct spread_channel *channel, struct str bytes,
		      int64_t now);
/* Takes whole frames that this channel's parent has multicast. */
void spread_receive_cast(struct spread_channel *channel, struct str bytes,
			 int64_t now);
/* The connection has ended. @channel may not be used again. */
void spread_closed(struct spread_channel *channel, int64_t now);

struct subject {
	uint64_t id;
	struct str path;
	struct str tags; /* each is ended by NUL */
};

struct coverage {
	bool is_covered;
	enum mechanism mechanism;
};

/*
 * For any thread. May the copy with @stamp be served without asking? If so,
 * moves @stamp up to the last change heard of. Read @now after the request.
 */
struct coverage spread_cover(struct spread_node *node,
			     const struct subject *subject, struct stamp *stamp,
			     bool counts_as_request, int64_t now);
/* For any thread, at a root. Is every change after @seq still told apart? */
bool spread_remembers(const struct spread_node *node, uint64_t seq);
/* Says that @id is coming. Call it with a @depth of 0, later 1, and then 2. */
void spread_prefetch(const struct spread_node *node, uint64_t id,
		     unsigned int depth);
/* For any thread, at a root. Take a stamp before asking the backend... */
struct stamp spread_stamp(const struct spread_node *node);
/* ...and add the object's history once it has answered. */
void spread_add_history(const struct spread_node *node,
			const struct subject *subject, struct stamp *stamp,
			int64_t now);

/* What a trip upstream, or a replica, has shown. Sizes are 0 if not seen. */
struct spread_sample {
	uint64_t id;
	struct stamp stamp;
	uint64_t size;
	uint64_t exchange;
	uint64_t replica;
};

void spread_observe(struct spread_node *node,
		    const struct spread_sample *sample, int64_t now);
void spread_evicted(struct spread_node *node, uint64_t id, int64_t now);

/* At a root. Each returns the change's number. @waiter may be NULL. */
uint64_t spread_publish(struct spread_node *node, uint64_t id, void *waiter,
			int64_t now);
uint64_t spread_publish_volume(struct spread_node *node, struct volume volume,
			       void *waiter, int64_t now);

/* Calls @visit for each connected child that is to get replicas of @id. */
void spread_for_replicas(struct spread_node *node, uint64_t id,
			 void (*visit)(void *conn, void *arg), void *arg);
/* The same for each that has subscribed to it, by either mechanism. */
void spread_for_subscribers(struct spread_node *node, uint64_t id,
			    void (*visit)(void *conn, void *arg), void *arg);

#endif
