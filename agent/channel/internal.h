/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What this folder's files use of each other, besides a channel and its site. */
#ifndef TPOT_CHANNEL_INTERNAL_H
#define TPOT_CHANNEL_INTERNAL_H

#include "channel/channel.h" /* export */
#include "channel/sites.h" /* export */

/*
 * dialer.c: asks for a channel toward a site's origin. Whoever answers is the
 * parent.
 */

/* The node's dial op. */
void dialer_start(void *site);
void dialer_tick(struct channel_site *site);
void dialer_stop(struct channel_site *site);

/*
 * evictions.c: tells the nodes of the copies that have left both tiers of the
 * store.
 */

/* On the spread thread. */
void evictions_start(void);
void evictions_stop(void);

/* group.c: a parent's multicast group, and the children that hear it. */

/* All are for the spread thread. This one logs why it failed, if it did. */
bool group_open(void);
void group_close(void);

void group_add(struct channel *child);
void group_remove(struct channel *child);
void group_take_frame(struct channel *child, const struct frame *frame);

/* The node's ops. */
bool group_is_heard_by(void *child);
bool group_pays(void *site, unsigned int subscribers);
void group_cast(void *site, struct str frame);

/*
 * Multicasts a replica on @stream. Returns the bit to set in @awaits for each child
 * that is to have it, or 0 if there is no room.
 */
uint64_t group_deliver(struct shared_buf *buf, uint64_t stream);

/*
 * hosts.c: a reload may give a host name to another [site]. The children that
 * asked for it must then leave the old one, and the new one outwait their leases.
 */

/* On the spread thread, once @last is no longer in force. */
void hosts_follow(const struct config *last);

/*
 * membership.c: joins the group that a parent names, and asks for what is lost.
 */

/* Takes a frame about the group from @parent. For the spread thread. */
void membership_take_frame(struct channel *parent, const struct frame *frame);
/* NULL is allowed. */
void membership_free(struct membership *member);

/*
 * pull.c: fetches the new versions that a parent has told of but not sent, a few
 * at a time. For the background thread.
 */

/* A stranger's. NULL unless @partition's parent has a say over what it names. */
struct request *pull_request(const struct partition *partition, struct str path,
			     struct str fields);
void pull_add(const struct partition *partition, const struct replica *replica);
void pulls_start(void);
/* After jobs_thread_stop(). */
void pulls_stop(void);

/*
 * replicate.c: brings new versions to the children that replicate them. A
 * replica follows its invalidation, so one that is lost or late costs a miss
 * and no more.
 */

enum replicate_cause {
	REPLICATE_COVERED, /* by a change that may have left its body as it was */
	REPLICATE_RENEWAL, /* the same, and it is for all who subscribe to it */
	REPLICATE_NAMED, /* the operator says that it has changed */
};

/*
 * All are for the spread thread, and leave the work to the background thread. This
 * one returns false if no child is to have it.
 */
bool replicate_changed(const struct config_site *site, uint64_t id,
		       struct str path, enum replicate_cause cause);
void replicate_received(const struct channel *parent, struct str bytes);
/* The node's op. */
void replicate_take_piece(void *parent, struct str bytes, bool is_last);
void replicate_drop_pieces(struct channel *parent);
void replicate_take_renewal(struct channel *parent, struct str packed);
/* How many changed objects have yet to be fetched and sent on. */
size_t replicate_backlog(void);

/*
 * sweep.c: has what the children replicate sent after each change, at a pace that
 * they and the backend can bear. After a deployment, the small files that they only
 * subscribe to are renewed too. For the spread thread.
 */

/* The publisher_listener. */
void sweep_changed(const struct config_site *site, uint64_t id,
		   struct str path);
void sweep_start(void);
void sweep_stop(void);

#endif
