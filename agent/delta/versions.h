/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The versions of a published object that can be a base. When one is replaced its
 * slices are left to eviction, so all that is kept here is the way to them.
 */
#ifndef TPOT_DELTA_VERSIONS_H
#define TPOT_DELTA_VERSIONS_H

#include "cache/object.h"
#include "http/range.h"

struct base_version {
	struct body_id id;
	uint64_t length;
	/*
	 * Two agents' copies of it have the same name. So may another version, by
	 * chance or if neither has a digest, and then the delta fails.
	 */
	uint64_t name;
};

/* Before any worker starts; and after all have stopped. */
void versions_start(void);
void versions_stop(void);

/*
 * These two find only what @request would not have been refused, were it current.
 *
 * At a child: the best base for a trip. With @has_copy, that may be the stored
 * object. Its name is 0 if some of it is gone.
 */
bool version_to_offer(struct request *request, bool has_copy,
		      struct base_version *found);
/* At a parent: the one with @name, if all that may help to make @range is there. */
bool version_by_name(struct request *request, const struct object *current,
		     uint64_t name, struct http_range range,
		     struct base_version *found);

#endif
