/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One trip's way through a site's backends: load balancing and failover. A trip
 * returns to none that has failed it. With one backend, this only notes how that fares.
 *
 * These are for a trip whose present place is not a source's.
 */
#ifndef TPOT_UPSTREAM_BALANCER_H
#define TPOT_UPSTREAM_BALANCER_H

#include "request/backends.h"
#include "upstream/upload.h"

struct upstream;

/* It starts as zeroes. Times are from clock_ticks(). */
struct balancer {
	uint64_t backend; /* the present one's id */
	uint64_t tried; /* see struct backend_wish */
	uint64_t passed_over; /* those of them that had another version */
	uint64_t serial; /* of the config whose indexes those are */
	uint64_t version; /* that is looked for; see balancer_version() */
	unsigned int attempts;
	unsigned int timeouts;
	unsigned int refusals;
	enum backend_choice choice;
	enum failure_kind was_down; /* why, when it was chosen */
	int64_t desperate_at; /* when only last hopes were left; or 0 */
	struct buf names; /* holds the next, and those of the destination */
	struct str host; /* empty: the client's */
	struct liveness *check;
	struct upload_copy upload;
	bool has_checked;
	bool has_paused; /* so the backend may have tired of us */
};

/* Sets @to to the next backend of a list. False if none is left. */
bool balancer_choose(struct upstream *up, struct destination *to);

/* Adds the request's head, as the present backend is to get it. */
void balancer_put_head(const struct upstream *up, struct buf *out);

/* It has a link, so the backend may have the request from now on. */
void balancer_connected(struct upstream *up);

/* Is asked now and then. Returns why the present backend is to be left, if it is. */
enum failure_kind balancer_tick(struct upstream *up);

/* Notes a failure. Returns whether another backend is to be asked from the start. */
bool balancer_fails_over(struct upstream *up, struct failure failure);

/*
 * Once the final head is in: should it wait for the start of its body? Until the
 * user has the head, any other backend can still take over.
 */
bool balancer_holds_head(const struct upstream *up);

/* Notes the final head. Returns false if another backend is to be asked instead. */
bool balancer_takes_head(struct upstream *up);

/* Equal for heads that are of the same bytes; 0 if @head does not say. */
uint64_t balancer_version(const struct http_head *head);

/*
 * Servers make validators from a file's time, which differs between replicas. Could
 * that be all that sets two heads apart? The lengths and bytes must show the rest.
 */
bool balancer_may_be_replica(const struct http_head *first,
			     const struct http_head *second);

/* Could another backend send the body, if this one failed to? */
bool balancer_may_resume(const struct upstream *up);
/* Has @next look for @up's body at the backends that @up has not tried. */
void balancer_hand_on(struct upstream *up, struct upstream *next);

/* The present backend is done with. */
void balancer_leave(struct balancer *balancer);
void balancer_free(struct balancer *balancer);

#endif
