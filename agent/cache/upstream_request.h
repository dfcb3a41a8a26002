/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What a fetch asks upstream. The client's conditions and ranges give way to
 * the cache's own, and are met afterwards from the object.
 */
#ifndef TPOT_CACHE_UPSTREAM_REQUEST_H
#define TPOT_CACHE_UPSTREAM_REQUEST_H

#include "cache/object.h"
#include "upstream/upstream.h"

struct upstream_request {
	bool is_validation; /* so a 304 is about the stored object */
	bool is_head; /* of a check */
	bool is_seeking; /* a 304 is about the body that is sought instead */
	bool is_widened; /* to whole slices, from the client's range */
};

/* Requests that the same answer would serve get the same number. */
uint64_t upstream_request_selector(const struct request *request,
				   const struct match *match);

/* Does it have a Range that a signature may cover? That goes as it came. */
bool upstream_request_keeps_range(const struct request *request);

/*
 * Asks whether @request may have @object, which is checked, with no cost in body.
 * With @by_get, a HEAD has been tried.
 */
struct upstream *upstream_request_check(struct upstream_request *sent,
					struct request *request,
					const struct object *object,
					bool by_get, struct task *task);

/*
 * With @wants_whole, any range is left out. @sought is a body that need not be
 * sent although we lack it; its digest may be unknown.
 */
struct upstream *upstream_request_send(struct upstream_request *sent,
				       struct request *request,
				       const struct match *match,
				       const struct body_name *sought,
				       bool wants_whole, struct task *task);

#endif
