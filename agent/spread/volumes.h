/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The last change to each prefix and tag, by hash. When it is full, the older
 * half are replaced by one change to everything. It is shared as a table is.
 */
#ifndef TPOT_SPREAD_VOLUMES_H
#define TPOT_SPREAD_VOLUMES_H

#include "base/str.h"

/* A longer prefix is cut short, and so invalidates more. */
#define PREFIX_MAX 255
/* So many of the latest are never forgotten. */
#define VOLUMES_KEPT 4096U
#define VOLUME_IS_TAG (-1)

struct volume {
	uint64_t id;
	int length; /* of a prefix, where 0 is everything; or VOLUME_IS_TAG */
};

struct volumes {
	_Atomic uint64_t base; /* the last change to everything */
	_Atomic uint64_t newest;
	_Atomic uint64_t lengths[(PREFIX_MAX + 1) / 64];
	struct volume_slot *_Atomic slots;
	uint64_t salt;
	unsigned int count;
};

/* An object's id. It is the same at every agent; a clash invalidates both. */
uint64_t spread_id(struct str path);
struct volume volume_of_prefix(struct str prefix);
struct volume volume_of_tag(struct str tag);

/* Returns false if that was known. */
bool volumes_raise(struct volumes *volumes, struct volume volume, uint64_t seq);
/* The last change to any volume with @path or one of @tags, each ended by NUL. */
uint64_t volumes_floor(const struct volumes *volumes, struct str path,
		       struct str tags);
void volumes_reset(struct volumes *volumes, uint64_t base);
void volumes_free(struct volumes *volumes);

#endif
