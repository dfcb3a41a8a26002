/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Stored copies of published objects: when they may be served, and renewed. */
#ifndef TPOT_CACHE_STAMPED_H
#define TPOT_CACHE_STAMPED_H

#include "cache/admit.h"
#include "spread/node.h"

/*
 * Is @object known not to have been published since? @stamp is its stamp, which may be moved
 * up. @request is one that it answers.
 */
struct coverage stamped_cover(const struct request *request,
			      const struct object *object, struct stamp *stamp,
			      bool counts_as_request);

/* Does a 304 from @up say enough to keep @old? */
bool stamped_is_renewed(const struct upstream *up, const struct object *old);
/* Is @up's response, as far as stamps tell, of the version of @object? */
bool stamped_is_same_version(const struct upstream *up,
			     const struct object *object);
/* At a publisher: flags the new version if it has @old's validators. */
void stamped_compare(struct admission *admission, const struct upstream *up,
		     const struct object *old);
/* Tells the published site of a copy that has been stored. */
void stamped_report(const struct admission *admission,
		    const struct upstream *up, uint64_t replica_size);

#endif
