/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The outline of a large published body is a rolling hash of each of its blocks.
 * It is made with the digest and outlasts the body, so that an agent with no room
 * for an old version can still make a close delta from it.
 */
#ifndef TPOT_REQUEST_OUTLINE_H
#define TPOT_REQUEST_OUTLINE_H

#include "base/list.h"
#include "spread/stamp.h"

struct request;

struct outline {
	struct list link; /* once it is whole; oldest first */
	unsigned int refs;
	uint32_t name; /* see outline_name() */
	uint64_t key_hash;
	uint64_t length;
	uint64_t hashed;
	uint64_t multiplier;
	size_t block;
	size_t count; /* of whole blocks */
	uint64_t hashes[];
};

/* A random one for rolling_hash(). */
uint64_t rolling_multiplier(void);
/* Goes on from @hash, which is 0 at the start of a block. */
uint64_t rolling_hash(uint64_t hash, struct str bytes, uint64_t multiplier);

/* The short name of the body with @digest. */
uint32_t outline_name(const struct digest *digest);

/* NULL if a body of @length is not worth one, or there is no room. */
struct outline *outline_new(const struct request *request, uint64_t length);
/* These three allow NULL, and may be called on any thread. */
void outline_add(struct outline *outline, struct str bytes);
/* Lets it be found, if it has been given all of the body. */
void outline_finish(struct outline *outline, const struct digest *digest);
void outline_put(struct outline *outline);

/* Of a body that @request's URL has had; or NULL. It is to be put. */
struct outline *outline_find(const struct request *request, uint32_t name);

#endif
