/* SPDX-License-Identifier: GPL-2.0 */
/* A channel's connection. Replicas go in pieces, behind every other frame. */
#ifndef TPOT_CHANNEL_CHANNEL_CONN_H
#define TPOT_CHANNEL_CHANNEL_CONN_H

#include "channel/group.h"
#include "io/conn.h"

void conns_start(void);
void conns_stop(void);
/* Has each connection that was closed sent its last words? */
bool conns_have_flushed(void);
/* Ends @branch's, without telling its node. */
void conns_drop(const struct branch *branch);
/* Disowns each parent whose site is no longer at the address that was dialled. */
void conns_review_parents(bool (*has_moved)(const struct branch *branch,
					    const union addr *peer));

/* Would a child at @peer be taken? Any thread may ask. */
bool conn_has_room(const union addr *peer);

/* Both take @io, which is detached. The second takes what has been read from it too. */
void conn_start_child(struct branch *branch, const struct conn *io,
		      const union addr *peer,
		      const struct partition *partition);
void conn_start_parent(struct branch *branch, const struct conn *io,
		       const union addr *peer, struct buf *in);

/* The node's ops. */
void conn_send_bytes(void *conn, struct str bytes);
void conn_end(void *conn, enum spread_end why);
void conn_take_piece(void *conn, struct str bytes, bool is_last);
void conn_take_other(void *conn, const struct frame *frame);
bool conn_hears(void *conn);
struct spread_quota *conn_quota(void *conn);

/* It is dropped if the child is too far behind, or may not have what @is_local. */
void conn_send_replica(void *conn, struct parcel *parcel, bool is_local);
/* The rest of a multicast replica. It goes in pieces too. */
void conn_send_patch(void *conn, struct parcel *parcel, uint64_t serial);
void conn_send_frame(void *conn, const struct frame *frame);
/* A child's, if it hears the group and may have what @is_local. Else NULL. */
struct seat *conn_seat(void *conn, bool is_local);

/* For what its parent has multicast. */
void conn_take_cast(void *conn, struct str frames);
void conn_take_replica(void *conn, struct str bytes);

const union addr *conn_peer_addr(const void *conn);
/* The one that a child asked for. */
struct str conn_origin(const void *conn);

#endif
