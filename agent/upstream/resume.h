/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Takes up a body whose source has failed half way. The request goes on to the
 * next place, and what that sends is passed on from where the first left off,
 * but only if its head, and every byte up to there, are the same. So the user
 * gets exactly the second response, whether or not there is a validator.
 */
#ifndef TPOT_UPSTREAM_RESUME_H
#define TPOT_UPSTREAM_RESUME_H

#include "upstream/prefix.h"
#include "upstream/upstream.h"

struct resume {
	struct prefix *had; /* by the user, and then again from the successor */
	struct upstream *successor;
	bool has_failed_digest;
};

/* May what the user has had be wrong? NULL is allowed. */
static inline bool resume_is_doubted(const struct resume *resume)
{
	return resume && resume->has_failed_digest && prefix_left(resume->had);
}

struct resume *resume_new(void);
/* NULL is allowed. */
void resume_free(struct resume *resume);

/* The user is given @data. */
void resume_note(struct resume *resume, struct str data);

/* Takes @successor, which has yet to ask. */
void resume_begin(struct resume *resume, struct upstream *successor);
/* From then on, as upstream_next(). */
enum upstream_event resume_next(struct upstream *up, struct str *data);

#endif
