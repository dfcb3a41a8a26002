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
/* The body that @request's sender holds. The digest may be unknown. */
struct body_name stamped_sought_by(const struct request *request);
/*
 * The body of @object, which was fetched for someone else, if it looks like a
 * file. A parent can tell whether @request would be given the very same bytes.
 */
struct body_name stamped_name_anothers(const struct request *request,
				       const struct object *object);
/* Is @object known to have the body @name? */
bool stamped_has_body(const struct object *object,
		      const struct body_name *name);
/* Might @object have it, so that only asking upstream can tell? */
bool stamped_may_have_body(const struct object *object,
			   const struct body_name *name);
/* Would a 304 do for @request's sender? @stamp is @object's, up to date. */
bool stamped_is_held_by(const struct request *request,
			const struct object *object, const struct stamp *stamp);
/* Do @object's stored bytes do for @up's response, whose stamp has the digest? */
bool stamped_can_lend_body(const struct upstream *up,
			   const struct object *object);
/*
 * Gives @up the head that it would have had as a whole response with the body
 * @name. @stored, which may be NULL, is the copy whose stamp it was asked with.
 * The link is given up. Returns false if that is no valid head.
 */
bool stamped_complete_head(struct upstream *up, const struct object *stored,
			   const struct body_name *name);
/* At a publisher: flags the new version if it has @old's validators. */
void stamped_compare(struct admission *admission, const struct upstream *up,
		     const struct object *old);
/* Tells the published site of a copy that has been stored. */
void stamped_report(const struct admission *admission,
		    const struct upstream *up, uint64_t replica_size);

#endif
