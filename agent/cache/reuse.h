/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Puts stored objects to the decision of http/reuse.h. */
#ifndef TPOT_CACHE_REUSE_H
#define TPOT_CACHE_REUSE_H

#include "cache/object.h"
#include "http/reuse.h"

/* The caller sets the first three. The rest is set for a published object. */
struct reuse_query {
	enum reuse_trip trip;
	int64_t now; /* 0 stands for the present */
	bool counts_as_request; /* in the object's rate */

	enum mechanism mechanism;
	uint64_t seq; /* the last change that the copy is known to reflect */
};

/* @object is one that answers @request, whose trust is settled. */
enum reuse reuse_query(struct request *request, const struct object *object,
		       struct reuse_query *query);

static inline enum reuse reuse_decide(struct request *request,
				      const struct object *object,
				      enum reuse_trip trip)
{
	return reuse_query(request, object,
			   &(struct reuse_query){ .trip = trip });
}

/* For a copy as the answer to the request's own trip has left it. */
bool reuse_is_approved(struct request *request, const struct draft *draft,
		       enum reuse_lifetime restated);

/*
 * For what the agent has fetched with a @request of its own, to send to others:
 * what could a stranger have of it, at an agent with the same rules?
 */
enum reuse reuse_for_stranger(const struct request *request,
			      const struct object_facts *facts,
			      const struct stamp *stamp);

#endif
