/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The inside of a node. docs/internals/spread-wire.md argues why its rules keep
 * every wait true; `make mutants` shows that each of them is needed.
 */
#ifndef TPOT_SPREAD_STATE_H
#define TPOT_SPREAD_STATE_H

#include "base/list.h"
#include "spread/frame.h" /* export */
#include "spread/node.h" /* export */
#include "spread/table.h" /* export */
#include "spread/volumes.h" /* export */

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
	struct pending_ack *pending; /* NULL once it holds nothing up */
	int64_t sent;
	int64_t deadline;
	bool is_acked;
};

enum {
	SUB_CONFIRMED = 1 << 0,
	SUB_REPLICAS = 1 << 1,
	SUB_FLAG_BITS = 2,
};

/* Set the salt, and zero the rest. A slot is 0, or an index plus one over its flags. */
struct subscriptions {
	uint64_t salt;
	uint32_t *slots;
	uint32_t size;
	uint32_t count;
};

static inline uint32_t subs_index(uint32_t slot)
{
	return (slot >> SUB_FLAG_BITS) - 1;
}

/* It outlives its connection by as long as its lease. */
struct child {
	struct spread_channel channel;
	struct subscriptions subs;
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
	/* Multicast invalidations that it has not acknowledged: see send.c. */
	struct buf withheld;
	int64_t cast_delay;
	uint32_t repaired;
	int64_t repaired_sent;
};

/* An acknowledgement that is due once the children have sent theirs. */
struct pending_ack {
	struct list link;
	uint64_t serial;
	unsigned int waiting;
	uint64_t uplink; /* the serial of the one to send it to, or 0 */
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
	/* Once it is replaced: the last acknowledgement that its goodbye waits for. */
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
	struct list acks;
	struct list delayed;
	size_t ack_count;
	int64_t grace_end;
	int64_t forgot_at;

	double exchange;
	int64_t swept_at;
	double sweep_due;
	uint32_t sweep_at;
};

static inline void write_begin(struct spread_node *node)
{
	assert(peek(node->writes) % 2 == 0);
	atomic_fetch_add(&node->writes, 1);
}

static inline void write_end(struct spread_node *node)
{
	poke(node->writes, peek(node->writes) + 1);
}

/* Shows other threads what the current parent has granted. */
static inline void take_lease(struct spread_node *node)
{
	write_begin(node);
	poke(node->lease_end, node->current->lease_end);
	poke(node->heard, node->current->heard);
	write_end(node);
}

/* From now on, no copy is covered until a lease is granted. */
static inline void end_lease(struct spread_node *node)
{
	write_begin(node);
	poke(node->lease_end, 0);
	write_end(node);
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

/* An entry's four bits for an uplink. */
enum {
	UP_NONE,
	UP_ASKED,
	UP_CONFIRMED,
	UP_REFUSED,
	UP_STATE = 3,
	UP_REPLICAS = 1 << 2,
	UP_COUNTED = 1 << 3, /* in the uplink's @unanswered */
};

static inline unsigned int up_bits(const struct spread_entry *entry,
				   const struct uplink *up)
{
	return up ? entry->uplinks >> 4 * up->slot & 15 : UP_NONE;
}

static inline unsigned int up_state(const struct spread_entry *entry,
				    const struct uplink *up)
{
	return up_bits(entry, up) & UP_STATE;
}

static inline void up_set_bits(struct spread_entry *entry,
			       const struct uplink *up, unsigned int bits)
{
	entry->uplinks &= ~(15U << 4 * up->slot);
	entry->uplinks |= bits << 4 * up->slot;
}

static inline void set_covered(struct spread_node *node,
			       struct spread_entry *entry, bool is_covered)
{
	write_begin(node);
	view_set(entry, VIEW_COVERED, is_covered ? VIEW_COVERED : 0);
	write_end(node);
}

static inline bool up_is_refused(const struct spread_node *node,
				 const struct spread_entry *entry)
{
	return up_state(entry, node->current) == UP_REFUSED;
}

/* Has it answered every subscription, and granted a lease? */
static inline bool uplink_is_ready(const struct spread_node *node,
				   const struct uplink *up)
{
	return up && up->channel.is_welcomed && !up->cursor &&
	       !up->unanswered && node->now < up->lease_end;
}

/* Each file below calls only those before it. node.c comes last. */

/*
 * subscriptions.c: one child's set of entries' indexes. A slot is valid until
 * the set next changes.
 */
uint32_t *subs_find(const struct subscriptions *subs, uint32_t index);
uint32_t *subs_add(struct subscriptions *subs, uint32_t index);
void subs_remove(struct subscriptions *subs, uint32_t *slot);
void subs_free(struct subscriptions *subs);

/* send.c: frames, and invalidations by multicast. */
void send_frame(struct spread_channel *channel, const struct frame *frame);
void close_channel(struct spread_channel *channel, enum spread_end why);
/* Returns its number. */
uint32_t cast_send(struct spread_node *node, struct frame frame);
void cast_withhold(struct child *child, const struct frame *frame,
		   uint32_t number);
void cast_tick(struct child *child);
/* Gives @ack the ticket that was withheld. False if there is none. */
bool cast_acked(struct child *child, struct frame *ack);

/* estimate.c: request rates, and the choice of mechanism. */
uint32_t estimate_clock(const struct spread_node *node, int64_t now);
void estimate_count(struct spread_entry *entry, int64_t now);
void estimate_note(struct spread_node *node, struct spread_entry *entry,
		   const struct spread_sample *sample);
void estimate_fold(struct spread_node *node, struct spread_entry *entry);
void estimate_review(struct spread_node *node, struct spread_entry *entry);
double estimate_rate(const struct spread_entry *entry);
struct cost_model estimate_model(const struct spread_node *node,
				 const struct spread_entry *entry);
bool estimate_has_evidence(const struct spread_entry *entry);
enum mechanism estimate_choice(const struct spread_node *node,
			       const struct spread_entry *entry);

/* entry.c: room for entries, and a root's history of changes. */
/* Finds the entry or adds it. NULL if there is no room. */
struct spread_entry *entry_get(struct spread_node *node, uint64_t id,
			       uint32_t *index);
void entry_remove(struct spread_node *node, struct spread_entry *entry);
/* Frees @entry if it says nothing that the lack of one would not. */
void history_prune(struct spread_node *node, struct spread_entry *entry);
void history_tick(struct spread_node *node);

/* up.c: subscriptions with parents. */
/* Asks for what @entry now needs, and frees it if that is nothing. */
void up_sync(struct spread_node *node, struct spread_entry *entry);
/* Chooses its mechanism again, and then does that. */
void up_choose(struct spread_node *node, struct spread_entry *entry);
/* Now and then, so that it is asked for again. */
void up_forget_refusal(struct spread_node *node, struct spread_entry *entry);
/* Subscribes to some more through the joining uplink. */
void up_resubscribe(struct spread_node *node);
/* Forgets all that was asked of @up. */
void up_erase(struct uplink *up);

/* ack.c: acknowledgements. */
/* It is held until ack_release(). It is sent to @up, unless that is NULL. */
struct pending_ack *ack_new(struct spread_node *node, const struct uplink *up,
			    uint32_t ticket);
void ack_release(struct spread_node *node, struct pending_ack *pending);
void ack_delay(struct spread_node *node, struct pending_ack *pending,
	       int64_t until);
void acks_tick(struct spread_node *node);
bool acks_are_too_many(const struct spread_node *node);
bool acks_are_sent(const struct spread_node *node, uint64_t barrier);
/* @cast is 0, or the number of the multicast that has said the same. */
void ticket_send(struct child *child, struct frame frame,
		 struct pending_ack *pending, uint32_t cast);
bool ticket_acked(struct child *child, const struct frame *frame);
/* Lets go of the tickets that have run out; with @is_all, of every one. */
void tickets_expire(struct child *child, bool is_all);
bool tickets_are_overdue(const struct child *child);

/* down.c: children's subscriptions. */
bool down_receive(struct child *child, const struct frame *frame);
/* Confirms or refuses those that wait for the entry at @index. */
void down_answer(struct spread_node *node, uint32_t index);
void down_invalidate(struct spread_node *node, uint32_t index, uint64_t seq,
		     struct pending_ack *pending);
void down_revoke(struct spread_node *node, uint32_t index,
		 struct pending_ack *pending);
void down_broadcast(struct spread_node *node, struct frame frame,
		    struct pending_ack *pending);
void down_volume(struct spread_node *node, struct volume volume, uint64_t seq,
		 struct pending_ack *pending);
void down_unsubscribe_all(struct child *child);

/* child.c: channels to children, and their leases. */
struct spread_channel *child_add(struct spread_node *node, void *conn);
bool child_receive(struct child *child, const struct frame *frame);
/* Welcomes and grants what the node now can. */
void children_serve(struct spread_node *node);
void children_tick(struct spread_node *node);
/* Without waiting for their leases. */
void children_drop(struct spread_node *node);
void child_free(struct child *child);

/* relay.c: from parents to children. */
bool relay_receive(struct uplink *up, const struct frame *frame);
void relay_receive_cast(struct uplink *up, const struct frame *frame);
/* Makes the joining uplink's confirmations the ones that count. */
void relay_adopt(struct spread_node *node);

/* parent.c: channels to parents, and their leases. */
bool parent_receive(struct uplink *up, const struct frame *frame);
void parent_lost(struct uplink *up);
/* Switches parents, and says goodbye, if the time has come. */
void parent_advance(struct spread_node *node);
void parent_tick(struct spread_node *node);
void parent_leave(struct spread_node *node);
/* A stamp has shown that the current parent may be the wrong one. */
void parent_doubt(struct spread_node *node);

/* root.c: the publisher's node. */
void root_review(struct spread_node *node, struct spread_entry *entry);
void root_leave(struct spread_node *node);

#endif
