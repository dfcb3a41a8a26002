/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Turns a transfer into packets, a batch at a time. No I/O. */
#ifndef TPOT_CAST_ENCODER_H
#define TPOT_CAST_ENCODER_H

#include "cast/packet.h"

struct encoder {
	struct shape shape;
	struct str bytes;
	unsigned int redundancy;
	/* The block under way. */
	unsigned char *shards;
	uint32_t block;
	uint32_t count;
	uint32_t next;
};

struct batch {
	unsigned int count;
	size_t size; /* of each packet */
	unsigned char bytes[BATCH_MAX * PACKET_MAX];
};

/* The shard size that keeps a transfer's packets within @packet_max. */
uint16_t encoder_shard_size(size_t length, size_t packet_max);

/* @bytes are borrowed. @redundancy is a whole block's parity, in percent. */
void encoder_start(struct encoder *encoder, const struct shape *shape,
		   const char *bytes, unsigned int redundancy);
/* Returns false if there are no more. */
bool encoder_next(struct encoder *encoder, struct batch *batch,
		  const struct secret_key *key);
void encoder_stop(struct encoder *encoder);

#endif
