/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What both tiers hold. All of it may block on the disk, and none counts as a use. */
#ifndef TPOT_CONTROL_LIST_INVENTORY_H
#define TPOT_CONTROL_LIST_INVENTORY_H

#include "cache/object.h"
#include "removal/removals.h" /* export */

enum inventory_stage {
	INVENTORY_MEMORY, /* what is only there */
	INVENTORY_DISK,
	INVENTORY_DONE,
};

/* All zeroes is the start. It holds nothing, so a walk may be given up anywhere. */
struct inventory_cursor {
	enum inventory_stage stage;
	uint64_t place;
};

/* @record is only lent. Returns false to end this step soon. */
typedef bool inventory_visit_fn(const struct blob *record, void *arg);

/*
 * Visits the next records, up to a few thousand, and moves @cursor past them. A
 * walk meets each record once, unless it enters or leaves a tier meanwhile.
 * Returns false if the disk could not be read.
 */
bool inventory_step(struct inventory_cursor *cursor, inventory_visit_fn *visit,
		    void *arg);

/* How much of the body is in either tier. */
uint64_t inventory_bytes(const struct object *object);

/* Has a purge or an invalidation covered it? */
enum removed inventory_removal(const struct blob *record,
			       const struct object *object);

#endif
