/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A replica, and its encoded form: docs/internals/spread-wire.md. */
#ifndef TPOT_CHANNEL_REPLICA_H
#define TPOT_CHANNEL_REPLICA_H

#include <stdatomic.h>

#include "spread/stamp.h"

#define REPLICA_BODY_MAX (16 * MIB)
/* With its head, and with what zstd may add. */
#define REPLICA_CONTENT_MAX (REPLICA_BODY_MAX + 128 * KIB)
#define REPLICA_WIRE_MAX (REPLICA_CONTENT_MAX + 256 * KIB)

struct replica {
	struct str path; /* as it is spelled in a request */
	struct str fields; /* of the request, that choose the variant */
	struct stamp stamp;
	struct digest base; /* of the body that it is a delta from, if it is */
	struct str packed; /* empty if the child is to fetch it */
};

/*
 * Adds @replica with @content, a response's head and body, in place of its
 * @packed. Both @content and @base may be empty.
 */
bool replica_put(struct buf *out, const struct replica *replica,
		 struct str content, struct str base);
/* The same for a renewal: a @head alone, for the body whose digest is @base. */
void replica_put_renewal(struct buf *out, const struct replica *replica,
			 struct str head);
/* Then @packed is that head, as it is. */
bool replica_is_renewal(const struct replica *replica);
bool replica_parse(struct replica *replica, struct str bytes);
bool replica_unpack(struct buf *content, const struct replica *replica,
		    struct str base);

/* An encoded one, shared by the threads and connections that carry it. */
struct shared_buf {
	atomic_uint refs;
	bool is_renewal; /* and short enough for renewal_pack() */
	size_t len;
	char bytes[];
};

static inline struct str shared_buf_str(const struct shared_buf *buf)
{
	return str_make(buf->bytes, buf->len);
}

/* NULL if shared buffers already take all the memory that they may. */
struct shared_buf *shared_buf_new(struct str bytes);
/* The bytes in all of them. */
size_t shared_bufs_size(void);
struct shared_buf *shared_buf_get(struct shared_buf *buf);
/* NULL is allowed. */
void shared_buf_put(struct shared_buf *buf);

#endif
