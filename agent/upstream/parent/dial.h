/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Gets a link toward a destination through a parent proxy. The parents that are
 * up come first, in order; then the destination itself; and if that can't be
 * reached, the parents that are down, in case one is back. Nothing of a request
 * has been sent meanwhile, so any request can go this way.
 */
#ifndef TPOT_UPSTREAM_PARENT_DIAL_H
#define TPOT_UPSTREAM_PARENT_DIAL_H

#include "request/request.h"
#include "upstream/link.h"

struct parent_dial;

enum parent_dial_result {
	PARENT_DIAL_WAIT, /* it will post the task */
	PARENT_DIAL_LINK, /* on which any TLS is still to begin, unless it was idle */
	PARENT_DIAL_DIRECT, /* it is the destination's own turn */
	PARENT_DIAL_FAILED,
};

/* Borrows @to. Returns NULL if no parent is to be asked for that. */
struct parent_dial *parent_dial_new(const struct destination *to,
				    bool may_reuse, struct task *task);

enum parent_dial_result parent_dial_step(struct parent_dial *dial,
					 struct link **link,
					 struct failure *failure);

/* The destination's own turn has ended in @failure. Is there more to try? */
bool parent_dial_go_on(struct parent_dial *dial, struct failure failure);

/* The parent that has given a link or a final answer, if one has. */
struct parent *parent_dial_answerer(const struct parent_dial *dial);

/* NULL is allowed. */
void parent_dial_free(struct parent_dial *dial);

#endif
