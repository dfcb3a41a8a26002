/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Asks for the rest of a body by range, after its delta has failed part way. */
#ifndef TPOT_DELTA_REST_H
#define TPOT_DELTA_REST_H

#include "http/range.h"
#include "upstream/upstream.h"

/* NULL if nothing could show that a range is of the body that @first began. */
struct upstream *rest_start(const struct upstream *first,
			    struct http_range range, struct task *task);

/* As upstream_next(), but with no head. @range is what is still to come. */
enum upstream_event rest_next(struct upstream *rest,
			      const struct upstream *first,
			      struct http_range *range, struct str *data);

#endif
