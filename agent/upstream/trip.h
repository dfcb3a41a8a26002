/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the layers of a trip share. From the bottom up: trip.c goes from place to
 * place, judge.c judges a head, upstream.c talks to the present place, resume.c
 * makes one body of what several send, and verified.c checks its digest.
 */
#ifndef TPOT_UPSTREAM_TRIP_H
#define TPOT_UPSTREAM_TRIP_H

#include "upstream/upstream.h"

void trip_init(struct upstream *up);
/* Finds the next place, and connects. False while a source makes up its mind. */
bool trip_locate(struct upstream *up);
void trip_connect(struct upstream *up, struct destination to,
		  enum connect_mode mode);
/* Makes the head for the present place all that is to be sent. */
void trip_put_head(struct upstream *up);
/* It has a link, whose silence is timed from now on. */
void trip_note_link(struct upstream *up);
/* An origin may ask for a client's certificate at any time. */
void trip_note_certificate_request(const struct upstream *up);
void trip_disconnect(struct upstream *up);

/* The link is dead. If one was, the other idle ones probably are too. */
void trip_retry(struct upstream *up, enum connect_mode mode, int error);
/*
 * Sends the request again, by way of anything but the link's parent. That is
 * asked again only as the last resort, and then its word stands.
 */
bool trip_leave_parent(struct upstream *up);
/* Forgets all that has come from the present place. */
void trip_move_on(struct upstream *up);
/* The present place has failed. So does the trip, unless it has another. */
void trip_fail(struct upstream *up, struct failure failure);

/* May the request be sent to the present place again? */
bool trip_may_repeat(const struct upstream *up);
bool trip_is_at_backend(const struct upstream *up);
/* Is the present place one of several backends? */
bool trip_is_balanced(const struct upstream *up);
/* Do the origin filters see it? */
bool trip_is_filtered(const struct upstream *up);
/* If a parent proxy fails within the body, could another way bring the rest? */
bool trip_may_outlive_parent(const struct upstream *up);

/* For a trip that has a @held_head. */
enum upstream_event judge_head(struct upstream *up);

void trip_end_override(struct upstream *up);
/* The same request, for the places that @up has not tried. */
struct upstream *trip_start_successor(struct upstream *up);

/* As upstream_next(), but nothing is verified. */
enum upstream_event resume_next(struct upstream *up, struct str *data);

#endif
