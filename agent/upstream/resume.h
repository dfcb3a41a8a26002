/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Takes up a body whose source has failed half way. The request goes on to the
 * next place, and what that sends is passed on from where the first left off,
 * but only if its head, and every byte up to there, are the same. So the user
 * gets exactly the second response, whether or not there is a validator.
 */
#ifndef TPOT_UPSTREAM_RESUME_H
#define TPOT_UPSTREAM_RESUME_H

#include "upstream/upstream.h"

/*
 * Judges an @event of @up->successor, and takes off @data what the user has had.
 * Returns why the body can't go on, if it can't.
 */
enum failure_kind resume_check(struct upstream *up, enum upstream_event event,
			       struct str *data);

#endif
