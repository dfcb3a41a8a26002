/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the layers of a trip share. upstream.c talks to one place at a time,
 * resume.c makes one body of what several send, and verified.c checks its digest.
 */
#ifndef TPOT_UPSTREAM_TRIP_H
#define TPOT_UPSTREAM_TRIP_H

#include "upstream/upstream.h"

void trip_disconnect(struct upstream *up);
/* Forgets all that has come from the present place. */
void trip_move_on(struct upstream *up);
/* Do the origin filters see it? */
bool trip_is_filtered(const struct upstream *up);
/* If a parent proxy fails within the body, could another way bring the rest? */
bool trip_may_outlive_parent(const struct upstream *up);
void trip_end_override(struct upstream *up);
/* The same request, for the places that @up has not tried. */
struct upstream *trip_start_successor(struct upstream *up);

/* As upstream_next(), but nothing is verified. */
enum upstream_event resume_next(struct upstream *up, struct str *data);

#endif
