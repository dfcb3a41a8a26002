/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A transfer that is being put together. Parity waits in the place of lost data. */
#ifndef TPOT_CAST_TRANSFER_H
#define TPOT_CAST_TRANSFER_H

#include <stdatomic.h>

#include "base/buf.h"
#include "base/list.h"
#include "cast/packet.h"

/* The memory that some transfers may take together. Any thread may free one. */
struct budget {
	atomic_size_t used;
	size_t limit;
};

struct transfer {
	struct list link;
	struct shape shape;
	struct budget *budget;
	int64_t begun_at;
	int64_t touched_at;
	uint32_t lacking; /* how many more shards it takes */
	uint32_t rebuilt; /* how many came from parity */
	uint8_t *indexes; /* of the shard that is in each place */
	uint8_t *counts; /* of the shards that each block has */
	unsigned char bytes[];
};

static inline struct str transfer_str(const struct transfer *transfer)
{
	return str_make(transfer->bytes, transfer->shape.length);
}

/* Returns NULL if @budget has no room for it. */
struct transfer *transfer_new(const struct shape *shape, struct budget *budget);
/* NULL is allowed. */
void transfer_free(struct transfer *transfer);

/* @packet has the transfer's shape. Add it only if it is needed. */
bool transfer_needs(const struct transfer *transfer,
		    const struct packet *packet);
void transfer_add(struct transfer *transfer, const struct packet *packet);

/* Adds a bit for each data shard, set for just enough of those that it lacks. */
void transfer_put_gaps(struct buf *out, const struct transfer *transfer);
/* At the sender: adds the shards that @gaps names. False if it is not sound. */
bool transfer_put_patch(struct buf *out, const struct shape *shape,
			const char *bytes, struct str gaps);
/* Completes the transfer. Returns false if @patch is not as long as its gaps. */
bool transfer_patch(struct transfer *transfer, struct str patch);

#endif
