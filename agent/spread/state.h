/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The inside of a node. docs/internals/spread-wire.md argues why its rules keep
 * every wait true; `make mutants` shows that each of them is needed.
 */
#ifndef TPOT_SPREAD_STATE_H
#define TPOT_SPREAD_STATE_H

#include "base/list.h"
#include "spread/frame.h"
#include "spread/node.h"
#include "spread/roster.h"

#define MS ((int64_t)1000000)
#define SECOND (1000 * MS)

struct spread_channel {
	struct spread_node *node;
	struct list link;
	void *conn; /* NULL once it is closed */
	bool is_child;
	bool is_welcomed;
	int64_t heard_at;
};

/* A frame that a child is to acknowledge. */
struct ticket {
	struct debt *debt; /* NULL once it holds nothing up */
	int64_t sent;
	int64_t deadline;
	bool is_acked;
};

/* It outlives its connection by as long as its lease. */
struct child {
	struct spread_channel channel;
	struct roster roster;
	struct spread_quota *quota;
	struct spread_quota own_quota;
	int64_t lease_end;
	int64_t asked_at;
	uint64_t token;
	bool has_asked;
	/* A ring. Those from @oldest to @running have passed their deadlines. */
	struct ticket *tickets;
	uint32_t ring_size;
	uint32_t oldest;
	uint32_t running;
	uint32_t next_ticket;
	/* Multicast invalidations that it has not acknowledged: see cast.c. */
	struct buf withheld;
	int64_t cast_delay;
	uint32_t repaired;
	int64_t repaired_sent;
};

/* A frame that has gone to children, and what is due when they have it. */
struct debt {
	struct list link;
	uint64_t serial;
	unsigned int waiting;
	uint64_t creditor; /* the uplink to acknowledge it to, or 0 */
	uint32_t ticket;
	uint64_t id;
	bool is_for_object;
	bool is_for_cast; /* so @ticket is the number of that */
	struct list delay; /* in the node's delayed, until @not_before */
	int64_t not_before;
	double rate; /* the sum of the children's */
	void *waiter;
};

struct uplink {
	struct spread_channel channel;
	uint64_t serial;
	uint64_t parent; /* which node it is */
	unsigned int slot; /* in the entries */
	unsigned int hops;
	int64_t term; /* of a whole lease */
	int64_t lease_end;
	int64_t asked_at;
	uint64_t heard;
	/* While it is joining. */
	uint32_t cursor;
	uint32_t unanswered;
	int64_t progress_at;
	/* Once it is replaced: the last debt that its goodbye waits for. */
	uint64_t barrier;
};

struct spread_node {
	/* Other threads read these, and try again if @writes moved or is odd. */
	_Atomic uint64_t writes;
	_Atomic uint64_t epoch;
	_Atomic uint64_t heard;
	_Atomic int64_t lease_end;
	_Atomic uint64_t forgotten; /* a root's floor, where it has no entry */
	bool is_root;
	int64_t started;
	struct table table;
	struct volumes volumes;

	struct spread_setup *setup;
	void *host;
	uint64_t name;
	uint64_t serial;
	int64_t now;
	int64_t term;
	unsigned int hops;
	bool is_leaving;
	struct buf scratch;

	struct list uplinks;
	struct uplink *current;
	struct uplink *joining;
	bool is_dialing;
	int64_t dial_at;
	int64_t dialed_at;
	int64_t backoff;
	int64_t retry_at; /* of a refused subscription */
	size_t wanted; /* entries with a mechanism other than validation */

	struct list children;
	unsigned int child_count;
	int64_t promised; /* when the last lease granted ends */
	uint32_t casts;
	struct list debts;
	struct list delayed;
	size_t debt_count;
	int64_t grace_end;
	int64_t forgot_at;

	double exchange;
	int64_t swept_at;
	double sweep_due;
	uint32_t sweep_at;
};

static inline void write_begin(struct spread_node *node)
{
	atomic_fetch_add(&node->writes, 1);
}

static inline void write_end(struct spread_node *node)
{
	poke(node->writes, peek(node->writes) + 1);
}

static inline bool room_is_short(const struct spread_node *node)
{
	return node->setup->used > node->setup->limit - node->setup->limit / 8;
}

static inline void view_set(struct spread_entry *entry, uint8_t mask,
			    uint8_t bits)
{
	uint8_t view = peek(entry->view);

	if ((view & mask) != bits)
		poke(entry->view, (view & ~mask) | bits);
}

static inline bool view_has(const struct spread_entry *entry, uint8_t bits)
{
	return peek(entry->view) & bits;
}

static inline enum mechanism entry_mechanism(const struct spread_entry *entry)
{
	return peek(entry->view) & VIEW_MECHANISM;
}

static inline enum mechanism entry_choice(const struct spread_entry *entry)
{
	return (peek(entry->view) & VIEW_CHOICE) >> VIEW_CHOICE_SHIFT;
}

static inline struct child *child_of(const struct list *link)
{
	return container_of(link, struct child, channel.link);
}

static inline struct uplink *uplink_of(const struct list *link)
{
	return container_of(link, struct uplink, channel.link);
}

/* node.c */
void channel_send(struct spread_channel *channel, const struct frame *frame);
/* The same, ahead of any invalidations that are withheld. */
void channel_put(struct spread_channel *channel, const struct frame *frame);
void channel_close(struct spread_channel *channel, enum spread_end why);
/* Finds the entry or adds it. NULL if there is no room. */
struct spread_entry *entry_get(struct spread_node *node, uint64_t id,
			       uint32_t *index);
void entry_remove(struct spread_node *node, struct spread_entry *entry);

/* up.c: subscriptions with parents. */
bool up_receive(struct uplink *up, const struct frame *frame);
void up_receive_cast(struct uplink *up, const struct frame *frame);
/* Asks for what @entry now needs, and frees it if that is nothing. */
void up_sync(struct spread_node *node, struct spread_entry *entry);
bool up_is_refused(const struct spread_node *node,
		   const struct spread_entry *entry);
/* Now and then, so that it is asked for again. */
void up_forget_refusal(struct spread_node *node, struct spread_entry *entry);
/* Subscribes to some more through the joining uplink. */
void up_resubscribe(struct spread_node *node);
/* Makes the joining uplink's confirmations the ones that count. */
void up_adopt(struct spread_node *node);
/* Forgets all that was asked of @up. */
void up_erase(struct uplink *up);

/* parent.c: channels to parents, and their leases. */
bool parent_receive(struct uplink *up, const struct frame *frame);
void parent_lost(struct uplink *up);
/* Switches parents, and says goodbye, if the time has come. */
void parent_advance(struct spread_node *node);
void parent_tick(struct spread_node *node);
void parent_leave(struct spread_node *node);
/* A stamp has shown that the current parent may be the wrong one. */
void parent_doubt(struct spread_node *node);
bool parent_is_ready(const struct spread_node *node, const struct uplink *up);

/* child.c: channels to children, and their leases. */
bool child_receive(struct child *child, const struct frame *frame);
/* Welcomes and grants what the node now can. */
void children_serve(struct spread_node *node);
void children_tick(struct spread_node *node);
/* Without waiting for their leases. */
void children_drop(struct spread_node *node);
void child_free(struct child *child);

/* down.c: children's subscriptions. */
bool down_receive(struct child *child, const struct frame *frame);
/* Confirms or refuses those that wait for the entry at @index. */
void down_answer(struct spread_node *node, uint32_t index);
void down_invalidate(struct spread_node *node, uint32_t index, uint64_t seq,
		     struct debt *debt);
void down_revoke(struct spread_node *node, uint32_t index, struct debt *debt);
void down_broadcast(struct spread_node *node, struct frame frame,
		    struct debt *debt);
void down_volume(struct spread_node *node, struct volume volume, uint64_t seq,
		 struct debt *debt);
void down_unsubscribe_all(struct child *child);

/* debt.c: acknowledgements. */
/* It is held until debt_release(). @creditor may be NULL. */
struct debt *debt_new(struct spread_node *node, const struct uplink *creditor,
		      uint32_t ticket);
void debt_release(struct spread_node *node, struct debt *debt);
/* @cast is 0, or the number of the multicast that has said the same. */
void debt_send(struct child *child, struct frame frame, struct debt *debt,
	       uint32_t cast);
void debt_delay(struct spread_node *node, struct debt *debt, int64_t until);
void debts_tick(struct spread_node *node);
bool debts_are_too_many(const struct spread_node *node);
bool debt_acked(struct child *child, const struct frame *frame);
/* Lets go of the tickets that have run out; with @is_all, of every one. */
void debts_expire(struct child *child, bool is_all);
bool debts_are_overdue(const struct child *child);
bool debts_are_paid(const struct spread_node *node, uint64_t barrier);

/* cast.c: invalidations by multicast. */
/* Returns its number. */
uint32_t cast_send(struct spread_node *node, struct frame frame);
void cast_withhold(struct child *child, const struct frame *frame,
		   uint32_t number);
/* Sends on the channel what has been withheld from it. */
void cast_repair(struct child *child);
void cast_tick(struct child *child);
bool cast_acked(struct child *child, const struct frame *frame);

/* estimate.c: request rates, and the choice of mechanism. */
uint32_t estimate_clock(const struct spread_node *node, int64_t now);
void estimate_count(struct spread_entry *entry, int64_t now);
void estimate_fold(struct spread_node *node, struct spread_entry *entry);
double estimate_rate(const struct spread_entry *entry);
struct cost_model estimate_model(const struct spread_node *node,
				 const struct spread_entry *entry);
bool estimate_has_evidence(const struct spread_entry *entry);
/* May free @entry. */
void estimate_choose(struct spread_node *node, struct spread_entry *entry);
void estimate_review(struct spread_node *node, struct spread_entry *entry);

/* root.c */
void root_review(struct spread_node *node, struct spread_entry *entry);
void root_tick(struct spread_node *node);
void root_leave(struct spread_node *node);
/* Frees @entry if it says nothing that the lack of one would not. */
void root_sync(struct spread_node *node, struct spread_entry *entry);
void root_make_room(struct spread_node *node);

#endif
