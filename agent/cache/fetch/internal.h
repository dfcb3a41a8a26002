/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A fetch, and the steps that cache/fetch.c takes it through. */
#ifndef TPOT_CACHE_FETCH_INTERNAL_H
#define TPOT_CACHE_FETCH_INTERNAL_H

#include "cache/admit.h"
#include "cache/compare.h"
#include "cache/fetch.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "request/job.h"

struct fetch {
	struct cache_lock lock;
	struct task task;
	struct job job;
	struct request *request;
	struct leader *leader;
	struct fetch_report *report;
	struct upstream *upstream;
	struct blob *old_record;
	const struct object *previous; /* what was stored; may be NULL */
	const struct object *old; /* that, unless the request can't have it */
	int64_t asked;
	struct upstream_request sent;
	bool is_background;
	bool is_growing; /* may yet prove to be a download */
	bool is_duplicate; /* @old came in meanwhile, and is the same body */
	bool is_asking; /* a head is still to come */
	bool is_written; /* all of the body, so only its digest is awaited */
	bool has_asked_whole; /* again, having been given a range to compare */
	struct body_name sought;
	struct comparison comparison;
	struct admission admission;
	struct store_writer writer;
	struct blob *record; /* once the object has been announced */
};

/* answer.c */
/* Returns the leader, if there still is one, for the details to be added. */
struct leader *fetch_answer(struct fetch *fetch, enum answer kind);
void fetch_release(struct fetch *fetch, enum wait_end end);
/* Others share a failure only if they would have gone to the same place. */
void fetch_report_failure(struct fetch *fetch, struct failure failure);
void fetch_drop_old(struct fetch *fetch);
void fetch_note_growth(struct fetch *fetch);
/* Hands the drafted object to the leader, and to the cache if @is_shared. */
void fetch_announce(struct fetch *fetch, bool is_shared);
/* Does a response that is unstorable for @reason invalidate the stored one? */
bool fetch_invalidates_old(const struct fetch *fetch, enum stat_id reason);
void fetch_pass_to_leader(struct fetch *fetch);

/* ask.c */
/* With no conditions. Unless it @compares, the answer is taken as any miss's. */
void fetch_ask_again(struct fetch *fetch, bool compares);
void fetch_ask(struct fetch *fetch, const struct fetch_order *order);

/* body.c */
void fetch_begin_body(struct fetch *fetch);
/* A body that came with its head is announced complete, in one step. */
void fetch_complete(struct fetch *fetch);
void fetch_give_up(struct fetch *fetch);

/* validation.c */
void fetch_take_not_modified(struct fetch *fetch);
/* RFC 9111 section 4.3.5 */
void fetch_learn_from_head(struct fetch *fetch);
/*
 * Has another request brought this body since we asked? Then it need not cross
 * the link again. With the same strong ETag, the head is as good as a 304.
 */
bool fetch_take_duplicate(struct fetch *fetch);
/* Returns false if the response is to be taken as a miss's. */
bool fetch_take_checked_head(struct fetch *fetch);

/* miss.c */
void fetch_take_response(struct fetch *fetch);

/* unchanged.c */
/* A parent's 304 that goes by the digest is as good as its whole response. */
void fetch_take_same_body(struct fetch *fetch);
/* Returns false while it has to wait. */
bool fetch_await_comparison(struct fetch *fetch);
/* Returns false if the response is to be taken as it is. */
bool fetch_try_comparing(struct fetch *fetch);

#endif
