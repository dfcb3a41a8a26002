/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The frames of a channel: docs/internals/spread-wire.md. */
#ifndef TPOT_SPREAD_FRAME_H
#define TPOT_SPREAD_FRAME_H

#include "base/buf.h"

#define FRAME_HEAD 3
#define FRAME_DATA_MAX (16 * KIB)

enum frame_type {
	/* From the parent. */
	FRAME_WELCOME = 1,
	FRAME_GRANT,
	FRAME_CONFIRM,
	FRAME_REFUSE,
	FRAME_INVALIDATE,
	FRAME_PREFIX,
	FRAME_TAG,
	FRAME_REVOKE,
	FRAME_RECALL,
	FRAME_PIECE,
	/* From the child. */
	FRAME_ASK = 32,
	FRAME_SUBSCRIBE,
	FRAME_ADJUST,
	FRAME_UNSUBSCRIBE,
	FRAME_ACK,
	FRAME_GOODBYE,
	/* From here on, one that is not known is skipped. */
	FRAME_OPTIONAL = 128,
	/* Multicast: from the parent, */
	FRAME_GROUP = FRAME_OPTIONAL,
	FRAME_SENT,
	FRAME_PATCH,
	/* to the group, */
	FRAME_CAST = 144,
	/* and from the child. */
	FRAME_HEARING = 160,
	FRAME_GAPS,
	FRAME_CAST_ACK,
	/* From the parent. */
	FRAME_RENEWAL = 176,
};

/* Each type has some of these, in this order. */
struct frame {
	enum frame_type type;
	uint64_t ticket;
	uint64_t id; /* of an object, a prefix, a tag or a node */
	uint64_t epoch;
	uint64_t seq;
	uint64_t heard; /* the receiver has been told all up to this change */
	uint64_t token;
	uint64_t ms;
	uint64_t figure; /* a period or a rate, as a minifloat */
	uint64_t detail; /* hops, a mechanism, a length or "last piece" */
	struct str data;
};

enum frame_result {
	FRAME_TAKEN,
	FRAME_INCOMPLETE,
	FRAME_MALFORMED,
};

void frame_put(struct buf *out, const struct frame *frame);
/* Takes one frame off the front of @in. */
enum frame_result frame_take(struct str *in, struct frame *frame);
/* How many bytes one of @type takes, without any data. */
size_t frame_size(enum frame_type type);

#endif
