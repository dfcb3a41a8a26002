/* SPDX-License-Identifier: GPL-2.0 */
/* At a parent: the multicast group of [multicast], and the children that hear it. */
#ifndef TPOT_CHANNEL_GROUP_H
#define TPOT_CHANNEL_GROUP_H

#include "channel/branch.h"
#include "channel/parcel.h"
#include "spread/frame.h"

/* A child's place in the group. Its connection holds it, as zeroes at first. */
struct seat {
	struct list link;
	void *conn; /* NULL if it has not been told of a group */
	struct branch *branch;
	uint64_t stream; /* of the replicas that it may have */
	bool hears;
	/* A bit for each of the last deliveries. */
	uint64_t awaits;
	uint64_t may_repair;
};

/* Logs why it failed, if it did. Then the rest are for the nodes' thread. */
bool group_open(void);
void group_close(void);

void group_admit(struct seat *seat, void *conn, struct branch *branch,
		 bool may_get_local);
void group_dismiss(struct seat *seat);
/* Takes a frame about the group from that child. */
void group_hear(struct seat *seat, const struct frame *frame);

/* The node's ops. */
bool group_pays(void *branch, unsigned int subscribers);
void group_cast(void *branch, struct str frame);

/*
 * Multicasts a replica on @stream. Returns the bit to set in @awaits for each child
 * that is to have it, or 0 if there is no room.
 */
uint64_t group_deliver(struct parcel *parcel, uint64_t stream);

#endif
